// Package compat tests dict against the packages that users compare and encode maps with, and against
// the types that they cache. It is a module of its own, so that users inherit none of them.
package compat
