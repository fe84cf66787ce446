module github.com/dict/dict

go 1.24

require (
	github.com/dchest/siphash v1.2.3
	pgregory.net/rapid v1.3.0
)
