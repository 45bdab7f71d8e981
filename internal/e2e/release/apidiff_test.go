package release

import (
	"fmt"
	"go/types"
	"os"
	"reflect"
	"slices"
	"strings"
	"testing"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"

	"hlpr/internal/testenv"
)

// breaks lists the changes from one version of a module to another that can break a program that imports it.
func breaks(t *testing.T, oldDir, newDir string) (messages []string) {
	before, after := loadAPI(t, oldDir), loadAPI(t, newDir)
	for _, change := range apidiff.Changes(before, after).Changes {
		if !change.Compatible {
			messages = append(messages, change.Message)
		}
	}
	return append(messages, renamedKeys(before, after)...)
}

// loadAPI returns a module as if it were one package, which exports hlp.ASN as "Hlpr/hlp.ASN".
//
// Apidiff follows an alias only within a package, even when it compares modules. So it would take a type that has
// moved, and left an alias behind, for another type, and would not look into an internal type that the API exposes.
func loadAPI(t *testing.T, dir string) *types.Package {
	loaded, err := packages.Load(&packages.Config{
		Mode: packages.NeedName | packages.NeedTypes | packages.NeedFiles,
		Dir:  dir, Env: environment(), BuildFlags: []string{"-trimpath", "-buildvcs=false"},
	}, "./...", "iter") // apidiff ignores the type arguments of a type from outside
	testenv.Check(t, err)
	api := types.NewPackage("api", "api")
	for _, p := range loaded {
		if len(p.Errors) > 0 {
			t.Fatalf("%s in %s: %v", p.PkgPath, dir, p.Errors)
		}
		_, _ = os.ReadDir(p.Dir) // go test repeats a result until a file changes that the test itself has opened
		public := p.Name != "main" && p.PkgPath != "iter" && !slices.Contains(strings.Split(p.PkgPath, "/"), "internal")
		for _, name := range p.Types.Scope().Names() {
			object, qualified := p.Types.Scope().Lookup(name), p.PkgPath+"."+name
			if public && object.Exported() {
				qualified = strings.ToUpper(qualified[:1]) + qualified[1:]
			}
			api.Scope().Insert(moveTo(api, qualified, object))
		}
	}
	return api
}

func moveTo(p *types.Package, name string, object types.Object) types.Object {
	switch o := object.(type) {
	case *types.TypeName:
		*o = *types.NewTypeName(o.Pos(), p, name, renamed(o.Type())) // in place, since its type points back to it
		return o
	case *types.Const:
		return types.NewConst(o.Pos(), p, name, o.Type(), o.Val())
	case *types.Func:
		return types.NewFunc(o.Pos(), p, name, o.Signature())
	default:
		return types.NewVar(o.Pos(), p, name, o.Type())
	}
}

// renamed returns the generic type B for "type A[T any] = B[T]", which apidiff would take for an instance of B.
// It leaves any other type as it is.
func renamed(t types.Type) types.Type {
	alias, isAlias := t.(*types.Alias)
	target, isNamed := types.Unalias(t).(*types.Named)
	if !isAlias || !isNamed || alias.TypeParams().Len() != target.TypeParams().Len() {
		return t
	}
	for i := range alias.TypeParams().Len() {
		ours, theirs := alias.TypeParams().At(i), target.TypeParams().At(i)
		if target.TypeArgs().At(i) != ours || ours.Constraint().String() != theirs.Constraint().String() {
			return t
		}
	}
	return target.Origin()
}

// renamedKeys lists the exported fields that have another key in JSON, CBOR or TOML. Apidiff ignores tags.
func renamedKeys(before, after *types.Package) (messages []string) {
	for _, name := range before.Scope().Names() {
		was, is := keysOf(before.Scope().Lookup(name)), keysOf(after.Scope().Lookup(name))
		for field, key := range was {
			if now, kept := is[field]; kept && now != key {
				messages = append(messages, fmt.Sprintf("%s.%s: changed from %q to %q", name, field, key, now))
			}
		}
	}
	return messages
}

func keysOf(object types.Object) map[string]string {
	if _, isType := object.(*types.TypeName); !isType || !object.Exported() {
		return nil
	}
	keys := map[string]string{}
	if s, ok := object.Type().Underlying().(*types.Struct); ok {
		for i := range s.NumFields() {
			for _, format := range []string{"json", "cbor", "toml"} {
				if s.Field(i).Exported() {
					key, _, _ := strings.Cut(reflect.StructTag(s.Tag(i)).Get(format), ",")
					keys[s.Field(i).Name()+" in "+format] = key
				}
			}
		}
	}
	return keys
}
