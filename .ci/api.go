//go:build ignore

// Api prints the exported API of the package in the given directory, one
// declaration on each line, without the names of parameters.
package main

import (
	"fmt"
	"go/importer"
	"go/token"
	"go/types"
	"log"
	"os"
	"slices"
	"strings"
)

// subject is the package whose API is printed.
var subject *types.Package

func main() {
	var err error
	subject, err = importer.ForCompiler(token.NewFileSet(), "source", nil).Import(os.Args[1])
	if err != nil {
		log.Fatal(err)
	}
	var lines []string
	for _, name := range subject.Scope().Names() {
		if obj := subject.Scope().Lookup(name); obj.Exported() {
			lines = append(lines, describe(obj)...)
		}
	}
	slices.Sort(lines)
	fmt.Println(strings.Join(lines, "\n"))
}

func describe(obj types.Object) []string {
	switch obj := obj.(type) {
	case *types.Const:
		return []string{fmt.Sprintf("const %s %s = %s", obj.Name(), spell(obj.Type()), obj.Val())}
	case *types.TypeName:
		return describeType(obj.Type().(*types.Named))
	case *types.Func:
		return []string{"func " + obj.Name() + typeParams(obj.Signature().TypeParams()) + spell(obj.Type())[len("func"):]}
	}
	return []string{"var " + obj.Name() + " " + spell(obj.Type())}
}

func describeType(t *types.Named) (lines []string) {
	name, underlying := t.Obj().Name(), spell(t.Underlying())
	if s, ok := t.Underlying().(*types.Struct); ok {
		underlying = "struct"
		for f := range s.Fields() {
			if f.Exported() {
				lines = append(lines, fmt.Sprintf("field %s.%s %s", name, f.Name(), spell(f.Type())))
			}
		}
	}
	for m := range t.Methods() {
		if m.Exported() {
			receiver, _, _ := strings.Cut(spell(m.Signature().Recv().Type()), "[")
			lines = append(lines, fmt.Sprintf("method (%s).%s%s", receiver, m.Name(), spell(m.Type())[len("func"):]))
		}
	}
	return append(lines, fmt.Sprintf("type %s%s %s", name, typeParams(t.TypeParams()), underlying))
}

func typeParams(list *types.TypeParamList) string {
	var params []string
	for p := range list.TypeParams() {
		params = append(params, spell(p)+" "+spell(p.Constraint()))
	}
	if params == nil {
		return ""
	}
	return "[" + strings.Join(params, ", ") + "]"
}

func spell(t types.Type) string {
	if f, ok := t.(*types.Signature); ok {
		return strings.TrimSuffix("func"+tuple(f.Params())+" "+tuple(f.Results()), " ()")
	}
	return types.TypeString(t, qualify)
}

// qualify leaves out the name of the package that is being printed.
func qualify(p *types.Package) string {
	if p == subject {
		return ""
	}
	return p.Name()
}

func tuple(vars *types.Tuple) string {
	var spelt []string
	for v := range vars.Variables() {
		spelt = append(spelt, spell(v.Type()))
	}
	return "(" + strings.Join(spelt, ", ") + ")"
}
