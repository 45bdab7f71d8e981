package wire

import "hlpr/hlp"

// The attributes that change what a route means are critical.
const (
	kindBackup      = critical | 1
	kindCommunities = kind(2)
	kindExcept      = critical | 3
	kindMED         = kind(4)
	kindPreference  = critical | 5
	kindSteering    = critical | 6
)

const flagPreferred = 0x01

type binaryValue interface{ MarshalBinary() ([]byte, error) }

// appendPacked adds a section for one of hlp's packed lists, unless that is empty.
func appendPacked(b []byte, k kind, list binaryValue) []byte {
	if value, _ := list.MarshalBinary(); len(value) > 0 { // it cannot fail
		return appendSection(b, k, value)
	}
	return b
}

func flag(set bool, bit byte) byte {
	if set {
		return bit
	}
	return 0
}

func appendAttributes(b []byte, a hlp.Attributes) []byte {
	if a.Backup != 0 {
		b = appendSection(b, kindBackup, []byte{a.Backup})
	}
	b = appendPacked(appendPacked(b, kindCommunities, a.Communities), kindExcept, a.Except)
	if a.MED != 0 {
		b = appendSection(b, kindMED, be.AppendUint32(nil, a.MED))
	}
	if a.Preference != 0 || a.Preferred {
		b = appendSection(b, kindPreference, append(be.AppendUint16(nil, uint16(a.Preference)), flag(a.Preferred, flagPreferred)))
	}
	return appendPacked(b, kindSteering, a.Steering)
}

func (d *Decoder) readAttributes(c *cursor) (a hlp.Attributes) {
	c.sections(func(k kind, value *cursor) bool {
		if (k == kindPreference || k == kindSteering) && d.relation != hlp.Internal {
			value.fail("only an internal neighbor may state a preference")
		}
		switch k {
		case kindBackup:
			a.Backup = value.uint8()
		case kindCommunities:
			value.packed(&a.Communities, hlp.MaxCommunitiesSize)
		case kindExcept:
			value.packed(&a.Except, hlp.MaxExceptSize)
		case kindMED:
			a.MED = value.uint32()
		case kindPreference:
			a.Preference, a.Preferred = hlp.Preference(value.uint16()), value.uint8()&flagPreferred != 0
		case kindSteering:
			value.packed(&a.Steering, hlp.MaxSteeringSize)
		default:
			return false
		}
		return true
	})
	return a
}

// packed reads the rest into one of hlp's packed lists.
func (c *cursor) packed(list interface{ UnmarshalBinary([]byte) error }, most int) {
	if len(c.rest) > most {
		c.fail("a list of %d bytes is longer than the %d allowed", len(c.rest), most)
	} else if err := list.UnmarshalBinary(c.bytes(len(c.rest))); err != nil {
		c.fail("%w", err)
	}
}
