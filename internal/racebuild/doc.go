// Package racebuild tells tests whether the race detector is on, under which heavy ones
// take ten times as long and memory cannot be measured.
package racebuild
