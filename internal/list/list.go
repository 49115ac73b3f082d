// Package list has the two containers that the engines build their queues from:
// a linked list whose links live inside the elements, so that queueing allocates
// nothing, and a binary heap.
package list

// Link is a place in one [List] at a time. Keep it inside the element.
type Link[T comparable] struct {
	prev, next *Link[T]
	list       *List[T]
	value      T
}

// Linked reports whether l is in a list.
func (l *Link[T]) Linked() bool { return l.list != nil }

// In reports whether l is in that list.
func (l *Link[T]) In(list *List[T]) bool { return l.list == list }

// Remove takes l out of its list, if it is in one.
func (l *Link[T]) Remove() {
	list := l.list
	if list == nil {
		return
	}
	if l.prev != nil {
		l.prev.next = l.next
	} else {
		list.head = l.next
	}
	if l.next != nil {
		l.next.prev = l.prev
	} else {
		list.tail = l.prev
	}
	list.len--
	*l = Link[T]{}
}

// List is a doubly linked list. The zero value is empty.
type List[T comparable] struct {
	head, tail *Link[T]
	len        int
}

// Len returns the number of elements.
func (list *List[T]) Len() int { return list.len }

// Front returns the first element, or the zero value.
func (list *List[T]) Front() (value T) {
	if list.head != nil {
		value = list.head.value
	}
	return value
}

// PushBack moves l, which belongs to value, to the end of the list.
func (list *List[T]) PushBack(l *Link[T], value T) {
	l.Remove()
	*l = Link[T]{prev: list.tail, list: list, value: value}
	if list.tail != nil {
		list.tail.next = l
	} else {
		list.head = l
	}
	list.tail = l
	list.len++
}

// PushFront moves l, which belongs to value, to the start of the list.
func (list *List[T]) PushFront(l *Link[T], value T) {
	l.Remove()
	*l = Link[T]{next: list.head, list: list, value: value}
	if list.head != nil {
		list.head.prev = l
	} else {
		list.tail = l
	}
	list.head = l
	list.len++
}

// All yields the elements in order. The caller may remove the current one.
func (list *List[T]) All(yield func(T) bool) {
	for l := list.head; l != nil; {
		next := l.next
		if !yield(l.value) {
			return
		}
		l = next
	}
}
