package keystore

import (
	"strings"
	"testing"

	"github.com/signet-kms/signet/internal/key"
	"github.com/signet-kms/signet/internal/testkit/expect"
)

func TestNamesStayInOrderAsKeysComeAndGo(t *testing.T) {
	var c keyCache
	put := func(names string) {
		for name := range strings.SplitSeq(names, " ") {
			c.put(&key.Key{Name: name})
		}
	}
	put("d b f")
	earlier := c.namesAfter("")
	c.remove("d")
	put("g a d c b")
	expect.Equal(t, "all", strings.Join(c.namesAfter(""), ""), "abcdfg")
	expect.Equal(t, "after a name", strings.Join(c.namesAfter("c"), ""), "dfg")
	expect.Equal(t, "after a name that no key has", strings.Join(c.namesAfter("e"), ""), "fg")
	expect.Equal(t, "a list that is being read", strings.Join(earlier, ""), "bdf")
}
