package jwt

import (
	"slices"
	"strings"

	"github.com/go-json-experiment/json"
	"github.com/go-json-experiment/json/jsontext"

	"github.com/signet-kms/signet/internal/fault"
	"github.com/signet-kms/signet/internal/jose"
)

// A Requirement is what a verifier asks of one claim. A number or a boolean is
// compared by its JSON text.
type Requirement struct {
	// Name is the claim's name, or, if it starts with "/", a JSON Pointer (RFC 6901).
	Name  string
	OneOf []string // it must be one of these, if there are any
	// Contains must all be elements of an array, or words of a string, as in "scope".
	Contains []string
}

const mostRequiredValues = 256

func validateRequirements(requirements []Requirement) error {
	count := 0
	for _, r := range requirements {
		count += len(r.OneOf) + len(r.Contains)
		switch {
		case r.Name == "" || len(r.OneOf)+len(r.Contains) == 0:
			return fault.InvalidRequest.Errorf("a required claim needs a name and a value")
		case slices.Contains(r.OneOf, "") || slices.Contains(r.Contains, ""):
			return fault.InvalidRequest.Errorf("a value that is required of the claim %s is empty", fault.Quote(r.Name))
		case count > mostRequiredValues:
			return fault.LimitExceeded.Errorf("the required claims are over the limit of %d values", mostRequiredValues)
		}
	}
	return nil
}

func (r Requirement) check(c Claims, depth int) error {
	value := r.find(c.Object, depth)
	if value == nil || value.Kind() == 'n' {
		return absent(r.Name)
	}
	if text, scalar := scalarText(value); len(r.OneOf) > 0 && !scalar {
		return fault.ClaimMismatch.Errorf("the token's %s is an array or an object, so require what it contains", fault.Quote(r.Name))
	} else if len(r.OneOf) > 0 && !slices.Contains(r.OneOf, text) {
		return fault.ClaimMismatch.Errorf("the token's %s is not the expected value", fault.Quote(r.Name))
	}
	if len(r.Contains) == 0 {
		return nil
	}
	has := partsOf(value)
	for _, wanted := range r.Contains {
		if !has[wanted] {
			return fault.ClaimMismatch.Errorf("the token's %s does not contain %s", fault.Quote(r.Name), fault.Quote(wanted))
		}
	}
	return nil
}

// find returns nil for a claim that is absent. A pointer leads only through objects.
func (r Requirement) find(o jose.Object, depth int) jose.Value {
	if !strings.HasPrefix(r.Name, "/") {
		return o.Get(r.Name)
	}
	var value jose.Value
	for name := range jsontext.Pointer(r.Name).Tokens() {
		if value != nil {
			o, _ = jose.ParseObject("claim", value, depth) // What is no object has no members.
		}
		value = o.Get(name)
		if value == nil {
			break
		}
	}
	return value
}

func scalarText(value jose.Value) (text string, scalar bool) {
	switch value.Kind() {
	case '"':
		err := json.Unmarshal(value, &text)
		return text, err == nil
	case '0', 't', 'f':
		return string(value), true
	}
	return "", false
}

func partsOf(value jose.Value) map[string]bool {
	parts := map[string]bool{}
	if text, scalar := scalarText(value); scalar {
		for word := range strings.SplitSeq(text, " ") { // RFC 6749 §3.3
			parts[word] = true
		}
		return parts
	}
	var elements []jose.Value
	_ = json.Unmarshal(value, &elements) // An object contains nothing.
	for _, element := range elements {
		if text, scalar := scalarText(element); scalar {
			parts[text] = true
		}
	}
	return parts
}

func absent(claim string) error {
	return fault.ClaimMismatch.Errorf("the token has no %s, which the caller requires", fault.Quote(claim))
}
