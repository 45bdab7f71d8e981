package rpki

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"strings"

	"hlpr/hlp"
)

// A scalar is a JSON string or number, as text.
type scalar string

func (s *scalar) UnmarshalJSON(b []byte) error {
	if b[0] == '"' {
		return json.Unmarshal(b, (*string)(s))
	} else if string(b) != "null" {
		*s = scalar(b)
	}
	return nil
}

// A jsonReader decodes one record at a time, which keeps its memory small and tells the line of a fault.
type jsonReader struct {
	*json.Decoder
	data  *Data
	lists int   // of records, found so far
	at    int64 // the offset before the value that is being read
}

func readJSON(text string, d *Data) (line int, err error) {
	r := &jsonReader{Decoder: json.NewDecoder(strings.NewReader(text)), data: d}
	err = r.object(r.member)
	if err == nil {
		r.at = r.InputOffset()
		if _, err := r.Token(); !errors.Is(err, io.EOF) {
			return r.line(text), errors.New("there is more text after the JSON object")
		} else if r.lists == 0 {
			return 0, errors.New(`it has neither "roas" nor "aspas", so it is not a validator's output`)
		}
		return 0, nil
	}
	if kind, wrong := errors.AsType[*json.UnmarshalTypeError](err); wrong {
		err = fmt.Errorf("%s cannot be a JSON %s", cmp.Or(kind.Field, "a record"), kind.Value)
	} else if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return strings.Count(text, "\n"), errors.New("the JSON ends too early; the file was cut short")
	}
	return r.line(text), err
}

func (r *jsonReader) line(text string) int {
	rest := strings.TrimLeft(text[r.at:], ",: \t\n")
	return 1 + strings.Count(text[:len(text)-len(rest)], "\n")
}

func (r *jsonReader) member(key string) error {
	switch strings.ToLower(key) {
	case "roas":
		return r.list(r.roa)
	case "aspas":
		return r.list(r.aspa)
	case "provider_authorizations": // an earlier form, with a list for each family
		return r.object(func(string) error { return r.list(r.aspa) })
	}
	return r.Decode(new(json.RawMessage))
}

func (r *jsonReader) object(member func(key string) error) error {
	return r.within('{', `an object, such as {"roas": [...]}`, func() error {
		key, err := r.Token()
		if err != nil {
			return err
		}
		return member(fmt.Sprint(key))
	})
}

func (r *jsonReader) list(record func() error) error {
	r.lists++
	return r.within('[', "a list of records", record)
}

// within calls each for every element of an object or an array. Null has none.
func (r *jsonReader) within(open json.Delim, want string, each func() error) error {
	r.at = r.InputOffset()
	if t, err := r.Token(); err != nil || t == nil {
		return err
	} else if t != open {
		return fmt.Errorf("expected %s", want)
	}
	for r.More() {
		r.at = r.InputOffset()
		if err := each(); err != nil {
			return err
		}
	}
	r.at = r.InputOffset()
	_, err := r.Token()
	return err
}

func (r *jsonReader) roa() error {
	var roa struct {
		ASN       scalar `json:"asn"`
		Prefix    string `json:"prefix"`
		MaxLength scalar `json:"maxLength"`
		Snake     scalar `json:"max_length"`
	}
	if err := r.Decode(&roa); err != nil {
		return err
	} else if roa.MaxLength == "" && roa.Snake == "" { // validators always write it, so this is another spelling
		return errors.New(`a VRP needs "asn", "prefix" and "maxLength"`)
	}
	return r.data.addText(string(roa.ASN), roa.Prefix, string(cmp.Or(roa.MaxLength, roa.Snake)))
}

func (r *jsonReader) aspa() error {
	var aspa struct {
		Customer  scalar   `json:"customer"`
		ASID      scalar   `json:"customer_asid"`
		Providers []scalar `json:"providers"`
	}
	if err := r.Decode(&aspa); err != nil {
		return err
	} else if aspa.Providers == nil {
		return errors.New(`an ASPA record needs "providers"`)
	}
	var ases []hlp.ASN
	for _, s := range append([]scalar{cmp.Or(aspa.Customer, aspa.ASID)}, aspa.Providers...) {
		as, err := parseASN(string(s))
		if err != nil {
			return err
		}
		ases = append(ases, as)
	}
	return r.data.Authorize(ases[0], ases[1:])
}
