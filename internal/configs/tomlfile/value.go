package tomlfile

import (
	"encoding"
	"errors"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"hlpr/hlp"
)

// A Parser turns a TOML value into a Go one.
type Parser[T any] func(any) (T, error)

// Get returns the value of a key, or the fallback if the key is absent or at fault.
func Get[T any](t *Table, key string, fallback T, parse Parser[T]) T {
	raw, present := t.take(key)
	if !present {
		return fallback
	}
	v, err := parse(raw)
	if err != nil {
		t.Failf(key, "%s: %w", key, err)
		return fallback
	}
	return v
}

// Need returns the value of a required key, or the zero value if it is at fault.
func Need[T any](t *Table, key string, parse Parser[T]) (v T) {
	if !t.Has(key) {
		t.missing = append(t.missing, key)
	}
	return Get(t, key, v, parse)
}

// List returns the sound members of an array. A lone value counts as an array of one.
func List[T any](t *Table, key string, parse Parser[T]) []T {
	raw, present := t.take(key)
	items, ok := array(raw)
	if present && !ok {
		items = []any{raw}
	}
	var list []T
	for i, item := range items {
		if v, err := parse(item); err != nil {
			t.fail(t.below(key, i), fmt.Errorf("%s: %w", key, err))
		} else {
			list = append(list, v)
		}
	}
	return list
}

// String accepts text.
func String(v any) (string, error) {
	s, ok := v.(string)
	if !ok {
		return "", fmt.Errorf("expected text in quotes, found %s", describe(v))
	}
	return strings.TrimSpace(s), nil
}

// Bool accepts true and false.
func Bool(v any) (bool, error) {
	b, ok := v.(bool)
	if !ok {
		return false, fmt.Errorf("expected true or false, found %s", describe(v))
	}
	return b, nil
}

// Int accepts whole numbers from low to high.
func Int[T ~int | ~uint8 | ~int16 | ~uint16 | ~uint32](low, high T) Parser[T] {
	return func(v any) (T, error) {
		n, ok := v.(int64)
		if !ok || n < int64(low) || n > int64(high) {
			return 0, fmt.Errorf("expected a whole number from %d to %d, found %s", int64(low), int64(high), describe(v))
		}
		return T(n), nil
	}
}

// Duration accepts "90s" or "200ms", and a whole number of seconds, from low to high.
func Duration(low, high time.Duration) Parser[time.Duration] {
	return func(v any) (time.Duration, error) {
		text, _ := v.(string)
		if seconds, ok := v.(int64); ok {
			text = fmt.Sprintf("%ds", seconds)
		}
		d, err := time.ParseDuration(strings.ReplaceAll(text, " ", ""))
		if err != nil || d < low || d > high {
			return 0, fmt.Errorf(`expected a time from %v to %v, such as "5s", found %s`, low, high, describe(v))
		}
		return d, nil
	}
}

// OneOf accepts the given words, in any case.
func OneOf[T ~string](words ...T) Parser[T] {
	return func(v any) (T, error) {
		s, err := String(v)
		if word := T(strings.ToLower(s)); err != nil || slices.Contains(words, word) {
			return word, err
		}
		return "", fmt.Errorf("%q is not one of %q", s, words)
	}
}

// Text accepts what a type's UnmarshalText does.
func Text[T any, P interface {
	*T
	encoding.TextUnmarshaler
}](v any) (value T, err error) {
	s, err := String(v)
	if err == nil {
		err = P(&value).UnmarshalText([]byte(s))
	}
	return value, err
}

// ASN accepts an AS number, as a number or as text.
func ASN(v any) (hlp.ASN, error) {
	switch v := v.(type) {
	case string:
		return hlp.ParseASN(v)
	case int64:
		return hlp.ParseASN(fmt.Sprint(v))
	case float64:
		return 0, errors.New(`a dotted AS number needs quotes, as in "1.10"; without them 1.10 and 1.1 are the same number`)
	}
	return 0, fmt.Errorf("expected an AS number, found %s", describe(v))
}

func describe(v any) string {
	if _, isArray := array(v); isArray {
		return "an array"
	}
	switch v := v.(type) {
	case string:
		return fmt.Sprintf("the text %q", v)
	case map[string]any:
		return "a table"
	case float64:
		return fmt.Sprintf("the decimal %v", v)
	}
	return fmt.Sprint(v)
}

// Prefix accepts a prefix that can be routed.
func Prefix(v any) (netip.Prefix, error) {
	s, err := String(v)
	if err != nil {
		return netip.Prefix{}, err
	}
	p, err := netip.ParsePrefix(s)
	switch {
	case err != nil:
		return p, fmt.Errorf("%q is not a prefix, such as 198.18.0.0/24 or 2001:db8::/48", s)
	case p != p.Masked():
		return p, fmt.Errorf("%v has bits set beyond its length; did you mean %v?", p, p.Masked())
	case !hlp.Routable(p):
		return p, fmt.Errorf("%v cannot be routed between networks", p)
	}
	return p, nil
}
