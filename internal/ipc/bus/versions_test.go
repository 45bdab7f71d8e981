package bus

import (
	"strings"
	"testing"

	"github.com/rs/zerolog"
)

// rowsFor returns the snapshot that a reader of a format gets, decoded as it would.
func rowsFor[V any, Owned comparable](t *testing.T, table *Table[int, Owned], format int) map[int]V {
	table.fillBatch(table.newReader(readerState{format: format}))
	data, err := table.node.batcher.encode(header{Number: 1})
	if err != nil {
		t.Fatal(err)
	}
	rows := map[int]V{}
	_, apply, err := newDecoder(func(k int, v V, _ bool) { rows[k] = v })(data)
	if err != nil {
		t.Fatal(err)
	}
	apply()
	return rows
}

func TestEachReaderGetsRowsInAFormThatItCanDecode(t *testing.T) {
	type older struct{ Packed string }
	type row struct {
		Packed string
		Added  int
	}
	table := Own(newNode("owner", nil, zerolog.Nop()), Spec[int, row]{Name: "rows"})
	ForReleased(table, func(r row) row { return row{strings.TrimSuffix(r.Packed, "+part"), r.Added} })
	table.Set(1, row{"value+part", 7})
	for range 2 {
		if got := rowsFor[older](t, table, 0)[1]; got != (older{"value"}) {
			t.Errorf("a reader of format 0 gets %v", got)
		}
		if got := rowsFor[row](t, table, rowFormat)[1]; got != (row{"value+part", 7}) {
			t.Errorf("a reader of this build gets %v", got)
		}
	}
}
