// Command openapi is a protoc plugin. It describes a service's unary methods, as
// the Connect protocol serves them in JSON, in one OpenAPI 3.0 document.
package main

import (
	"fmt"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"
	"google.golang.org/protobuf/compiler/protogen"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/pluginpb"
)

type object = map[string]any

type document struct{ paths, schemas object }

func main() {
	protogen.Options{}.Run(func(plugin *protogen.Plugin) error {
		plugin.SupportedFeatures = uint64(pluginpb.CodeGeneratorResponse_FEATURE_PROTO3_OPTIONAL)
		d, about := document{object{}, object{"Error": errorSchema}}, ""
		for _, file := range plugin.Files {
			for _, service := range file.Services {
				about = textOf(service.Comments)
				for _, method := range service.Methods {
					d.addMethod(method)
				}
			}
		}
		text, err := json.Marshal(object{
			"openapi": "3.0.3", "info": object{"title": "Signet", "version": "v1", "description": about},
			"security": []object{{"token": []string{}}}, "paths": d.paths,
			"components": object{"schemas": d.schemas, "securitySchemes": object{"token": object{"type": "http", "scheme": "bearer"}}},
		}, json.Deterministic(true), jsontext.WithIndent("  "))
		plugin.NewGeneratedFile("openapi.json", "").P(string(text))
		return err
	})
}

var errorSchema = object{
	"type": "object", "description": "A Connect error. Its reason is in the header Signet-Reason, and in details[0].debug.reason.",
	"properties": object{
		"code": object{"type": "string"}, "message": object{"type": "string"},
		"details": object{"type": "array", "items": object{"type": "object", "properties": object{
			"type": object{"type": "string"}, "value": object{"type": "string"},
			"debug": object{"type": "object", "additionalProperties": true, "properties": object{"reason": object{"type": "string"}}},
		}}},
	},
}

func (d document) addMethod(m *protogen.Method) {
	if m.Desc.IsStreamingClient() || m.Desc.IsStreamingServer() {
		return
	}
	content := func(schema object) object { return object{"application/json": object{"schema": schema}} }
	d.paths[fmt.Sprintf("/%s/%s", m.Parent.Desc.FullName(), m.Desc.Name())] = object{"post": object{
		"operationId": m.Desc.Name(), "description": textOf(m.Comments),
		"requestBody": object{"required": true, "content": content(d.message(m.Input))},
		"responses": object{
			"200": object{"description": "The call succeeded.", "content": content(d.message(m.Output))},
			"default": object{"description": "The call was refused.", "content": content(reference("Error")), "headers": object{
				"Signet-Reason": object{"description": "The stable reason, such as KEY_NOT_FOUND.", "schema": object{"type": "string"}},
			}},
		},
	}}
}

func reference(name protoreflect.Name) object { return object{"$ref": "#/components/schemas/" + name} }

func (d document) message(m *protogen.Message) object {
	switch m.Desc.FullName() {
	case "google.protobuf.Timestamp":
		return object{"type": "string", "format": "date-time"}
	case "google.protobuf.Duration":
		return object{"type": "string", "pattern": `^-?[0-9]+(\.[0-9]+)?s$`, "example": "90s"}
	case "google.protobuf.FieldMask":
		return object{"type": "string", "example": "rotationPeriod,profile.issuer"}
	}
	properties := object{}
	for _, f := range m.Fields {
		schema, about := d.value(f), textOf(f.Comments)
		if f.Desc.IsList() {
			schema = object{"type": "array", "items": schema}
		} else if schema["$ref"] != nil { // A reference can have nothing beside it.
			schema = object{"allOf": []object{schema}}
		}
		if f.Oneof != nil && !f.Oneof.Desc.IsSynthetic() {
			about += " Only one field of this group is set."
		}
		schema["description"], properties[f.Desc.JSONName()] = about, schema
	}
	d.schemas[string(m.Desc.Name())] = object{"type": "object", "description": textOf(m.Comments), "properties": properties, "additionalProperties": false}
	return reference(m.Desc.Name())
}

func (d document) value(f *protogen.Field) object {
	switch kind := f.Desc.Kind(); kind {
	case protoreflect.MessageKind:
		return d.message(f.Message)
	case protoreflect.EnumKind:
		names, about := []protoreflect.Name{}, textOf(f.Enum.Comments)+"\n"
		for _, v := range f.Enum.Values {
			names, about = append(names, v.Desc.Name()), about+fmt.Sprintf("\n- %s: %s", v.Desc.Name(), textOf(v.Comments))
		}
		d.schemas[string(f.Enum.Desc.Name())] = object{"type": "string", "enum": names, "description": about}
		return reference(f.Enum.Desc.Name())
	case protoreflect.StringKind:
		return object{"type": "string"}
	case protoreflect.BytesKind:
		return object{"type": "string", "format": "byte"}
	case protoreflect.BoolKind:
		return object{"type": "boolean"}
	case protoreflect.Int32Kind, protoreflect.Uint32Kind:
		return object{"type": "integer"}
	case protoreflect.Int64Kind, protoreflect.Uint64Kind:
		return object{"type": "string", "pattern": "^-?[0-9]+$"}
	default:
		panic(fmt.Sprintf("%s is a %s, which has no schema here yet", f.Desc.FullName(), kind))
	}
}

func textOf(comments protogen.CommentSet) string {
	return strings.ReplaceAll(strings.TrimSpace(string(comments.Leading)), "\n ", "\n")
}
