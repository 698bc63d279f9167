package io.github.signetkms;

import java.util.List;

/**
 * Checks the tokens of one asymmetric key in this process, by the rules of {@link Signet#verifyJwt}. It calls the
 * server only to follow the key's public set: when its max-age is over, and on meeting an unknown "kid". So it goes on
 * accepting a revoked version for up to that max-age.
 *
 * <p>Share it between threads. It needs no closing, but its client must stay open.
 */
public final class Verifier {
    private final ClaimRules rules;
    private final KeyCache keys;

    Verifier(ClaimRules rules, KeyCache keys) {
        StrictJson.requireGson();
        this.rules = rules;
        this.keys = keys;
        keys.get();
    }

    /** Returns the claims, or throws. Only a {@link SignetException.InvalidObject} is the token's fault. */
    public VerifiedJwt verify(String jwt) {
        Require.present("the JWT", jwt);
        KeySet set = keys.get();
        CompactJws token = CompactJws.parse(jwt);
        List<KeySet.Entry> candidates = set.find(token.header());
        if (candidates.isEmpty()) {
            set = keys.newerThan(set);
            candidates = set.find(token.header());
        }
        if (candidates.isEmpty()) {
            throw SignetException.refusal("UNKNOWN_KEY_ID", "the key has no published version with the token's kid");
        }
        rules.checkCritical(token.critical());
        KeySet.Entry signer = candidates.stream().filter(key -> key.signed(token)).findFirst()
            .orElseThrow(() -> SignetException.refusal("SIGNATURE_INVALID", "the signature does not match"));
        String claims = StrictJson.utf8("the claim set", token.payload());
        rules.check(token.header(), StrictJson.object("the claim set", claims), set.published());
        return new VerifiedJwt(Json.read(claims), claims, signer.version(), signer.kid());
    }
}
