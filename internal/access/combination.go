package access

// A combination is some actions that together amount to another.
type combination struct {
	// onTarget is needed on the key that is exposed. If it is zero, any key may be.
	onTarget Action
	// onHelper are all needed on one key, which may be the target. Of each set,
	// any action will do.
	onHelper []Action
	implied  Action
	// These two are formats, of the target's name and then the helper's.
	how, remedy string
}

// combinations need no chains: the last link of one is itself a combination.
var combinations = []combination{
	{
		onTarget: RewrapFrom, onHelper: []Action{RewrapTo, Decrypt | Import | Export}, implied: Decrypt,
		how:    "it can rewrap the data of %[1]q to %[2]q, which it can open",
		remedy: `take "rewrap-to" on %[2]q from every principal that may decrypt, import or export it`,
	},
	{
		onTarget: RewrapTo, onHelper: []Action{RewrapFrom, Encrypt | Import | Export}, implied: Encrypt,
		how:    "it can put data of its own under %[2]q, and rewrap that to %[1]q",
		remedy: `take "rewrap-from" on %[2]q from every principal that may encrypt with, import or export it`,
	},
	{
		onTarget: ImportWith, onHelper: []Action{Import, Export}, implied: Decrypt,
		how:    "it can import a key in transit to %[1]q as %[2]q, and export that",
		remedy: `give "import" and "export" on %[2]q to different principals`,
	},
	{onHelper: []Action{Adopt, Import, Sign | SignDigest}, implied: Sign, how: adoptAgain, remedy: adoptApart},
	{onHelper: []Action{Adopt, Import, Decrypt}, implied: Decrypt, how: adoptAgain, remedy: adoptApart},
}

const (
	adoptAgain = "if %[1]q was adopted from a provider, it can adopt the same material as %[2]q"
	adoptApart = `give "adopt" on %[2]q to a principal that does not use it`
)
