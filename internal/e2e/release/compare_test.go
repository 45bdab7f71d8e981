package release

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strings"
	"testing"
)

// missing lists what one decoded JSON value has, and another lacks or has otherwise.
// The second may have more keys and more elements, and its elements may be in another order.
func missing(path string, was, is any) (faults []string) {
	wasObject, wasAnObject := was.(map[string]any)
	isObject, isAnObject := is.(map[string]any)
	wasArray, wasAnArray := was.([]any)
	isArray, isAnArray := is.([]any)
	switch {
	case wasAnObject && isAnObject:
		for _, key := range slices.Sorted(maps.Keys(wasObject)) {
			if value, kept := isObject[key]; kept {
				faults = append(faults, missing(path+"/"+key, wasObject[key], value)...)
			} else {
				faults = append(faults, fmt.Sprintf("%s/%s is gone", path, key))
			}
		}
	case wasAnArray && isAnArray:
		for i, element := range wasArray {
			faults = append(faults, missingAmong(fmt.Sprint(path, "/", i), element, isArray)...)
		}
	case was != nil && !reflect.DeepEqual(was, is):
		faults = append(faults, fmt.Sprintf("%s was %v, and is %v", path, was, is))
	}
	return faults
}

// missingAmong is missing for the closest of several values.
func missingAmong(path string, was any, candidates []any) []string {
	fewest := []string{fmt.Sprintf("%s is gone: %v", path, was)}
	for i, is := range candidates {
		if faults := missing(path, was, is); i == 0 || len(faults) < len(fewest) {
			fewest = faults
		}
	}
	return fewest
}

// shape replaces each number, text and truth value by the name of its type.
func shape(v any) any {
	return rewrite(v, func(leaf any) any { return fmt.Sprintf("%T", leaf) }, func(_ string, v any) any { return shape(v) })
}

// blur is shape for only what is under certain keys.
func blur(v any, keys ...string) any {
	return rewrite(v, func(leaf any) any { return leaf }, func(key string, v any) any {
		if slices.Contains(keys, key) {
			return shape(v)
		}
		return blur(v, keys...)
	})
}

func rewrite(v any, leaf func(any) any, member func(key string, v any) any) any {
	switch v := v.(type) {
	case nil:
		return nil
	case map[string]any:
		object := map[string]any{}
		for key := range v {
			object[key] = member(key, v[key])
		}
		return object
	case []any:
		array := []any{}
		for _, element := range v {
			array = append(array, member("", element))
		}
		return array
	}
	return leaf(v)
}

func decodeJSON(t testing.TB, text string) (v any) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &v); err != nil {
		t.Fatalf("%v, in %s", err, text)
	}
	return v
}

func kept(what string, was, is any) error {
	if faults := missing(what, was, is); faults != nil {
		return errors.New(strings.Join(faults, "\n"))
	}
	return nil
}

func TestOutputMayGrowButNotShrinkOrChange(t *testing.T) {
	const was = `[{"via": 1, "since": "then", "path": [2]}, {"via": 3}]`
	for is, want := range map[string]string{
		`[{"via": 3, "more": true}, {"via": 4}, {"via": 1, "since": "now", "path": [2]}]`: "",
		`[{"via": 1, "since": "now"}, {"via": 3}]`:                                        "/0/path is gone",
		`[{"via": 1, "since": 5, "path": [2]}, {"via": 3}]`:                               "/0/since was string, and is float64",
		`[{"via": 1, "since": "now", "path": []}, {"via": 3}]`:                            "/0/path/0 is gone: 2",
		`[{"via": 1, "since": "now", "path": [2]}]`:                                       "/1/via was 3, and is 1",
	} {
		if got := strings.Join(missing("", blur(decodeJSON(t, was), "since"), blur(decodeJSON(t, is), "since")), "; "); got != want {
			t.Errorf("%s: found %q, want %q", is, got, want)
		}
	}
}
