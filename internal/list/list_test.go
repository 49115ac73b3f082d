package list

import (
	"cmp"
	"slices"
	"testing"

	"pgregory.net/rapid"
)

func TestListMatchesASlice(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		var list List[int]
		var links [8]Link[int]
		var want []int
		for range 50 {
			i := rapid.IntRange(0, len(links)-1).Draw(t, "element")
			want = slices.DeleteFunc(want, func(v int) bool { return v == i })
			switch rapid.IntRange(0, 2).Draw(t, "operation") {
			case 0:
				list.PushBack(&links[i], i)
				want = append(want, i)
			case 1:
				list.PushFront(&links[i], i)
				want = slices.Insert(want, 0, i)
			default:
				links[i].Remove()
			}
			if got := slices.Collect(list.All); !slices.Equal(got, want) || list.Len() != len(want) || links[i].In(&list) != slices.Contains(want, i) {
				t.Fatalf("got %v of length %d, want %v", got, list.Len(), want)
			}
		}
	})
}

func TestHeapIsAStableSort(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		keys := rapid.SliceOf(rapid.Uint64Range(0, 9)).Draw(t, "keys")
		var heap Heap[int]
		var want []int
		for i, key := range keys {
			heap.Push(key, i)
			want = append(want, i)
		}
		slices.SortStableFunc(want, func(a, b int) int { return cmp.Compare(keys[a], keys[b]) })
		for _, i := range want {
			if key, first := heap.Min(); key != keys[i] || first != i || heap.Pop() != i {
				t.Fatalf("got element %d with key %d, want element %d", first, key, i)
			}
		}
	})
}
