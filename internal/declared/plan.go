package declared

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc/codes"

	"github.com/signet-kms/signet/client"
	"github.com/signet-kms/signet/internal/key"
)

// An Action is what a key needs.
type Action string

// The actions.
const (
	Create    Action = "create"
	Update    Action = "update"
	Unchanged Action = "unchanged"
)

// A Step is what makes one key match the file.
type Step struct {
	Key      string                 `json:"key"`
	Action   Action                 `json:"action"`
	Changes  []client.AuditedChange `json:"changes,omitempty"`
	Warnings []string               `json:"warnings,omitempty"`

	declared declaration
	etag     string
}

// A mistake is a reason why a key cannot be made to match one of its settings.
type mistake struct{ setting, message string }

// Plan returns a step for each key of the file, and changes nothing. If any key cannot
// be made to match, its error lists each such key with its line.
func (f *File) Plan(ctx context.Context, c *client.Client) ([]Step, error) {
	const keysAtOnce = 8
	steps, mistakes := make([]Step, len(f.keys)), make([][]mistake, len(f.keys))
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(keysAtOnce)
	for i, d := range f.keys {
		group.Go(func() (err error) {
			steps[i] = Step{Key: d.name, declared: d}
			mistakes[i], err = steps[i].plan(ctx, c)
			if refusal, ok := errors.AsType[*client.Error](err); ok && isAboutTheKey(refusal) {
				mistakes[i], err = []mistake{{d.settingQuotedIn(refusal.Message), refusal.Message}}, nil
			}
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	for i, d := range f.keys {
		for _, m := range mistakes[i] {
			f.fail(d, m.setting, "%s", m.message)
		}
	}
	return steps, f.document.Err()
}

// isAboutTheKey tells a refusal that the file or the grants must mend from a failure of the call.
func isAboutTheKey(refusal *client.Error) bool {
	return slices.Contains([]codes.Code{codes.InvalidArgument, codes.FailedPrecondition, codes.PermissionDenied}, refusal.Code)
}

// settingQuotedIn finds the line for a refusal, since the server quotes a value that it
// does not take. It returns "" for the key as a whole.
func (d declaration) settingQuotedIn(message string) string {
	values := d.specValues()
	for i, entry := range d.policy.Allow {
		values = append(values, namedValue{fmt.Sprintf("allow[%d]", i), entry})
	}
	for _, v := range values {
		if v.text != "" && v.text != d.name && strings.Contains(message, strconv.Quote(v.text)) {
			return v.setting
		}
	}
	return ""
}

func (s *Step) plan(ctx context.Context, c *client.Client) ([]mistake, error) {
	d := s.declared
	existing, err := c.GetKey(ctx, d.name)
	if errors.Is(err, client.ErrKeyNotFound) {
		s.Action, s.Changes = Create, append(d.specChanges(), changesBetween(client.KeyPolicy{}, d.policy)...)
		_, err = c.CheckCreateKey(ctx, d.name, d.spec, &d.policy)
		return nil, err
	}
	if err != nil {
		return nil, err
	}
	if mistakes := d.beyondReach(existing); mistakes != nil {
		return mistakes, nil
	}
	if s.Changes = changesBetween(existing.Policy, d.policy); s.Changes == nil {
		s.Action = Unchanged
		return nil, nil
	}
	s.Action, s.etag = Update, existing.ETag
	after, err := c.CheckUpdateKey(ctx, d.name, s.update())
	if err != nil {
		return nil, err
	}
	s.Warnings = after.Warnings
	if key.Reached(after.NextRotation, time.Now()) && !after.NextRotation.Equal(existing.NextRotation) {
		s.Warnings = append(s.Warnings, "The primary version is older than the new rotation period, so the key rotates at once.")
	}
	return nil, nil
}

// beyondReach lists what an update cannot do to a key, or could not undo.
func (d declaration) beyondReach(existing *client.Key) (mistakes []mistake) {
	has := declaration{spec: existing.Spec}.specValues()
	for i, wanted := range d.specValues() {
		// A setting that is left out has a default, but for the one that makes a KMJWS key.
		if wanted.text != has[i].text && (wanted.text != "" || wanted.setting == "mac") {
			mistakes = append(mistakes, mistake{wanted.setting, fmt.Sprintf("its %s is %s for life, and cannot become %s; declare a key with another name",
				wanted.setting, cmp.Or(has[i].text, "unset"), cmp.Or(wanted.text, "unset"))})
		}
	}
	if slices.Contains(existing.Policy.Allow, key.AllowExport) && !slices.Contains(d.policy.Allow, key.AllowExport) {
		mistakes = append(mistakes, mistake{"allow", fmt.Sprintf(
			"it allows export, and taking that away cannot be undone; list it under allow, or run `signet key update %s --remove-allow export`", d.name)})
	}
	return mistakes
}

func (s *Step) update() client.KeyUpdate {
	update := client.KeyUpdate{Policy: s.declared.policy, ETag: s.etag}
	for _, change := range s.Changes {
		update.Fields = append(update.Fields, change.Field)
	}
	return update
}

// Apply carries the step out. It refuses a key that has changed since the plan was made.
func (s *Step) Apply(ctx context.Context, c *client.Client) (err error) {
	switch s.Action {
	case Create:
		_, err = c.CreateKey(ctx, s.Key, s.declared.spec, &s.declared.policy)
	case Update:
		_, err = c.UpdateKey(ctx, s.Key, s.update())
	case Unchanged:
	}
	return err
}
