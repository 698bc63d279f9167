package io.github.signetkms;

import com.google.gson.JsonObject;
import com.nimbusds.jose.JOSEException;
import com.nimbusds.jose.JWSAlgorithm;
import com.nimbusds.jose.JWSHeader;
import com.nimbusds.jose.JWSVerifier;
import com.nimbusds.jose.crypto.ECDSAVerifier;
import com.nimbusds.jose.crypto.Ed25519Verifier;
import com.nimbusds.jose.crypto.RSASSAVerifier;
import com.nimbusds.jose.jwk.ECKey;
import com.nimbusds.jose.jwk.JWK;
import com.nimbusds.jose.jwk.JWKSet;
import com.nimbusds.jose.jwk.OctetKeyPair;
import com.nimbusds.jose.jwk.RSAKey;
import java.text.ParseException;
import java.util.ArrayList;
import java.util.List;
import java.util.function.Supplier;

/** The published versions of one key, each with the Nimbus verifier for it. */
record KeySet(PublicKeys published, List<Entry> entries) {
    private static final List<String> ALGORITHMS =
        List.of("RS256", "RS384", "RS512", "PS256", "PS384", "PS512", "ES256", "ES384", "ES512", "EdDSA", "Ed25519");

    /** One version. */
    record Entry(int version, String kid, JWSHeader header, JWSVerifier verifier) {
        // Nimbus gets a header of our own, so that nothing in the token's can choose an algorithm or a key.
        boolean signed(CompactJws token) {
            try {
                return verifier.verify(header, token.signingInput(), token.signature());
            } catch (JOSEException e) {
                return false;
            }
        }
    }

    static KeySet fetch(Supplier<PublicKeys> server) {
        PublicKeys published;
        try {
            published = server.get();
        } catch (SignetException.InvalidObject e) {
            // With this kind, a route would blame the token.
            throw SignetException.invalid(e.getMessage());
        }
        String algorithm = published.algorithm();
        Require.that(ALGORITHMS.contains(algorithm),
            "the key is for " + algorithm + ", with which this client cannot verify locally");
        // Older releases of Nimbus know Ed25519 only as EdDSA.
        JWSHeader header = new JWSHeader(JWSAlgorithm.parse(algorithm.replace("Ed25519", "EdDSA")));
        try {
            List<Entry> entries = new ArrayList<>();
            for (JWK key : JWKSet.parse(published.jwks()).getKeys()) {
                String kid = key.getKeyID() == null ? "" : key.getKeyID();
                int version = published.keys().stream().filter(one -> one.kid().equals(kid))
                    .mapToInt(PublicKeys.Version::version).findFirst().orElse(0);
                entries.add(new Entry(version, kid, header, verifier(key)));
            }
            return new KeySet(published, entries);
        } catch (ParseException | JOSEException e) {
            throw SignetException.invalid("this client cannot read the key's public set: " + e.getMessage());
        }
    }

    /** Returns the versions that may have signed. There are none if the "kid" is unknown. */
    List<Entry> find(JsonObject header) {
        String algorithm = StrictJson.text(header, "alg");
        if (!header.has("alg")) {
            throw SignetException.malformed("the header has no \"alg\"");
        }
        if (algorithm.equals("none")) {
            throw SignetException.refusal("UNSECURED", "the token is unsecured, and is never accepted");
        }
        if (!algorithm.equals(published.algorithm())) {
            throw SignetException.refusal("ALGORITHM_MISMATCH",
                "the token's algorithm is not the key's, which is " + published.algorithm());
        }
        String kid = StrictJson.text(header, "kid");
        return entries.stream().filter(entry -> kid.isEmpty() || entry.kid().equals(kid)).toList();
    }

    private static JWSVerifier verifier(JWK key) throws JOSEException {
        if (key instanceof RSAKey rsa) {
            return new RSASSAVerifier(rsa);
        }
        if (key instanceof ECKey ec) {
            return new ECDSAVerifier(ec);
        }
        if (key instanceof OctetKeyPair edwards) {
            return new Ed25519Verifier(edwards);
        }
        throw new JOSEException("it has a key of type " + key.getKeyType());
    }
}
