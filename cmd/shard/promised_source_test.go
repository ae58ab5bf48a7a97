//go:build !lean

package main

import (
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"io/fs"
	"iter"
	"path/filepath"
	"reflect"
	"slices"
	"strconv"
	"strings"
)

// printed holds the packages, besides the public ones, whose structs commands print.
var printed = []string{"cmd/shard", "internal/admin/control", "internal/admin/doctor", "internal/admin/netjson"}

// addSource lists the exported API and the JSON keys, for every system at once.
func (l listing) addSource(root string) error {
	return filepath.WalkDir(root, func(path string, _ fs.DirEntry, err error) error {
		if err != nil || !strings.HasSuffix(path, ".go") || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		dir, _ := filepath.Rel(root, filepath.Dir(path))
		public := file.Name.Name != "main" && !slices.Contains(strings.Split(dir, "/"), "internal")
		for _, decl := range file.Decls {
			if public {
				inlineInternal(root, file, decl)
				l.addDecl("go "+filepath.Join("shar", dir), decl)
			}
			if public || slices.Contains(printed, dir) {
				// The unexported structs of these are the socket's protocol, or a lab's files.
				l.addJSON(file.Name.Name, decl, public || dir == "internal/admin/control")
			}
		}
		return nil
	})
}

// inlineInternal replaces T's definition in "type T pkg.U" by that of U, if pkg is
// internal: U's exported fields are then T's, and as much promised.
func inlineInternal(root string, file *ast.File, decl ast.Decl) {
	for spec := range typeSpecs(decl) {
		named, ok := spec.Type.(*ast.SelectorExpr)
		for _, imported := range file.Imports {
			_, dir, internal := strings.Cut(strings.Trim(imported.Path.Value, `"`), "/shar/internal/")
			if !ok || !internal || filepath.Base(dir) != types.ExprString(named.X) {
				continue
			}
			// A type that is not found stays as it is written, which the listing shows.
			paths, _ := filepath.Glob(filepath.Join(root, "internal", dir, "*.go"))
			for _, path := range paths {
				source, _ := parser.ParseFile(token.NewFileSet(), path, nil, parser.SkipObjectResolution)
				for found := range typeSpecs(source) {
					if found.Name.Name == named.Sel.Name {
						spec.Type = found.Type
					}
				}
			}
		}
	}
}

func typeSpecs(root ast.Node) iter.Seq[*ast.TypeSpec] {
	return func(yield func(*ast.TypeSpec) bool) {
		for node := range ast.Preorder(root) {
			if spec, ok := node.(*ast.TypeSpec); ok && !yield(spec) {
				return
			}
		}
	}
}

func (l listing) addDecl(pkg string, decl ast.Decl) {
	switch d := decl.(type) {
	case *ast.FuncDecl:
		receiver := typesOf(d.Recv)
		switch {
		case !d.Name.IsExported():
		case d.Recv == nil:
			l.add(pkg, "func", d.Name.Name+typeString(d.Type)[len("func"):])
		case ast.IsExported(strings.TrimPrefix(receiver, "*")):
			l.add(pkg, "method", "("+receiver+")", d.Name.Name+typeString(d.Type)[len("func"):])
		}
	case *ast.GenDecl:
		var kind, value string // A constant with no value repeats the last.
		for place, spec := range d.Specs {
			switch s := spec.(type) {
			case *ast.TypeSpec:
				if s.Name.IsExported() {
					l.addType(pkg, s)
				}
			case *ast.ValueSpec:
				for i, name := range s.Names {
					if d.Tok == token.VAR {
						kind = typeString(s.Type)
					} else if i < len(s.Values) {
						kind, value = typeString(s.Type), "= "+types.ExprString(s.Values[i])
					}
					if name.IsExported() {
						l.add(pkg, d.Tok.String(), name.Name, kind, strings.ReplaceAll(value, "iota", strconv.Itoa(place)))
					}
				}
			}
		}
	}
}

func (l listing) addType(pkg string, s *ast.TypeSpec) {
	name := s.Name.Name
	switch t := s.Type.(type) {
	case *ast.StructType:
		l.add(pkg, "type", name, "struct")
		for _, field := range t.Fields.List {
			if len(field.Names) == 0 {
				l.add(pkg, "field", name, "embeds", typeString(field.Type))
			}
			for _, n := range field.Names {
				if n.IsExported() {
					l.add(pkg, "field", name+"."+n.Name, typeString(field.Type))
				}
			}
		}
	case *ast.InterfaceType:
		// One line, because a new method breaks whoever implements it.
		var methods []string
		for _, m := range t.Methods.List {
			method := typeString(m.Type)
			if len(m.Names) > 0 {
				method = m.Names[0].Name + method[len("func"):]
			}
			methods = append(methods, method)
		}
		slices.Sort(methods)
		l.add(pkg, "type", name, "interface {", strings.Join(methods, "; "), "}")
	default:
		l.add(pkg, "type", name, typeString(t))
	}
}

// typeString leaves out the names of parameters, which may change.
func typeString(e ast.Expr) string {
	switch t := e.(type) {
	case nil:
		return ""
	case *ast.FuncType:
		results := typesOf(t.Results)
		if t.Results.NumFields() > 1 {
			results = "(" + results + ")"
		}
		return strings.TrimSpace("func(" + typesOf(t.Params) + ") " + results)
	}
	return types.ExprString(e)
}

func typesOf(fields *ast.FieldList) string {
	if fields == nil {
		return ""
	}
	var list []string
	for _, field := range fields.List {
		list = append(list, slices.Repeat([]string{typeString(field.Type)}, max(len(field.Names), 1))...)
	}
	return strings.Join(list, ", ")
}

// addJSON lists each tagged field under the nearest name around it.
func (l listing) addJSON(pkg string, decl ast.Decl, exportedOnly bool) {
	owner := ""
	ast.Inspect(decl, func(node ast.Node) bool {
		switch n := node.(type) {
		case *ast.FuncDecl:
			owner = n.Name.Name
			return !exportedOnly
		case *ast.TypeSpec:
			owner = n.Name.Name
			return !exportedOnly || n.Name.IsExported()
		case *ast.Field:
			if n.Tag == nil {
				break
			}
			if key := reflect.StructTag(strings.Trim(n.Tag.Value, "`")).Get("json"); key != "" && key != "-" {
				l.add("json", pkg+"."+owner, key, typeString(n.Type))
			}
		}
		return true
	})
}
