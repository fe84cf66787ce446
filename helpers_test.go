package dict_test

// A thing is a struct with numbers and a string.
type thing struct {
	n, id int
	text  string
}
