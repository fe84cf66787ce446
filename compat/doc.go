// Package compat tests dict against the packages that users compare and encode maps with.
// It is a module of its own, so that users inherit none of them.
package compat
