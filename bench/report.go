package main

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dict/dict/internal/measure"
)

func (r *run) printf(format string, args ...any) {
	_, err := fmt.Fprintf(r.out, format, args...)
	check(err == nil, "cannot write the report: %v", err)
}

func (r *run) progress(format string, args ...any) {
	_, _ = fmt.Fprintf(r.status, "[%v] %s\n", measure.Now().Round(time.Second), fmt.Sprintf(format, args...))
}

// heading starts a table.
func (r *run) heading(title string, columns ...string) {
	r.printf("\n## %s\n\n", title)
	r.row(columns...)
	r.row(slices.Repeat([]string{"---"}, len(columns))...)
}

func (r *run) row(cells ...string) {
	for _, c := range cells {
		r.printf("| %-13s ", c)
	}
	r.printf("|\n")
}

// count formats n with commas between the thousands.
func count(n int) string {
	if n < 1000 {
		return fmt.Sprint(n)
	}
	return fmt.Sprintf("%s,%03d", count(n/1000), n%1000)
}

// duration formats d with three significant digits, and a space before the unit.
func duration(d time.Duration) string {
	unit := time.Duration(1)
	for d/unit >= 1000 {
		unit *= 10
	}
	s := d.Round(unit).String()
	i := strings.LastIndexAny(s, "0123456789") + 1
	return s[:i] + " " + s[i:]
}

func nanoseconds(ns float64) string { return fmt.Sprintf("%.0f ns", ns) }

func percent(part, whole int) string { return fmt.Sprintf("%.1f%%", 100*float64(part)/float64(whole)) }

// mebibytes formats a number of bytes in MiB, with four significant digits at most below 1000 MiB.
func mebibytes(bytes int) string {
	if bytes >= 1000<<20 {
		return count(bytes>>20) + " MiB"
	}
	return fmt.Sprintf("%.4g MiB", float64(bytes)/(1<<20))
}
