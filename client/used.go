package client

// A UsedVersion says which version of the first key has signed or encrypted. Put a pointer to
// one in a call's options, and it is filled in if the call succeeds. Calls that run
// at once need one each.
type UsedVersion struct {
	Version int    `json:"version"`
	KeyID   string `json:"kid"`
}

// written is the answer to a call that signs or encrypts.
type written interface {
	GetVersion() uint32
	GetKid() string
}

// noting returns a function that takes a value out of an answer, and fills in u unless that is nil.
func noting[Resp written, T any](u *UsedVersion, value func(Resp) T) func(Resp) T {
	return func(resp Resp) T {
		if u != nil && resp.GetVersion() != 0 {
			*u = UsedVersion{int(resp.GetVersion()), resp.GetKid()}
		}
		return value(resp)
	}
}
