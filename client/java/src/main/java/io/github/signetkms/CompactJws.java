package io.github.signetkms;

import com.google.gson.JsonObject;
import com.google.gson.JsonPrimitive;
import com.nimbusds.jose.util.Base64URL;
import java.nio.charset.StandardCharsets;
import java.util.Base64;
import java.util.HashSet;
import java.util.List;
import java.util.Set;

/** A token that is well formed, and not yet verified. */
record CompactJws(JsonObject header, List<String> critical, byte[] payload, byte[] signingInput, Base64URL signature) {
    private static final int MAX_HEADER = 64 << 10;
    private static final int MAX_PAYLOAD = 8 << 20;
    private static final Set<String> REGISTERED = Set.of("alg", "enc", "zip", "jku", "jwk", "kid", "x5u", "x5c", "x5t",
        "x5t#S256", "typ", "cty", "crit", "epk", "apu", "apv", "iv", "tag", "p2s", "p2c");

    static CompactJws parse(String token) {
        String[] parts = token.split("\\.", 4);
        if (parts.length != 3) {
            throw SignetException.malformed("a signed JWT has three segments, in the compact format");
        }
        String what = "the header";
        JsonObject header = StrictJson.object(what, StrictJson.utf8(what, decode(what, parts[0], MAX_HEADER)));
        decode("the signature", parts[2], MAX_PAYLOAD);
        List<String> critical = critical(header);
        byte[] payload = decode("the payload", parts[1], MAX_PAYLOAD);
        byte[] input = (parts[0] + "." + parts[1]).getBytes(StandardCharsets.US_ASCII);
        return new CompactJws(header, critical, payload, input, new Base64URL(parts[2]));
    }

    private static List<String> critical(JsonObject header) {
        List<String> names = StrictJson.texts(header, "crit");
        if (header.has("crit") && names.isEmpty() || new HashSet<>(names).size() < names.size()
            || names.stream().anyMatch(name -> REGISTERED.contains(name) || !header.has(name))) {
            throw SignetException.malformed("\"crit\" must list extensions that are in the header, each once");
        }
        if (header.has("b64") && !(header.get("b64").equals(new JsonPrimitive(true)) && names.contains("b64"))) {
            throw SignetException.malformed("in a JWT, \"b64\" can only be true, and listed in \"crit\"");
        }
        return names;
    }

    private static byte[] decode(String what, String segment, int limit) {
        if (segment.length() * 3L / 4 > limit) {
            throw SignetException.refusal("LIMIT_EXCEEDED", what + " is larger than the limit of " + limit + " bytes");
        }
        try {
            byte[] data = Base64.getUrlDecoder().decode(segment);
            // The decoder lets padding and spare bits pass, which would give one token several spellings.
            if (Base64.getUrlEncoder().withoutPadding().encodeToString(data).equals(segment)) {
                return data;
            }
        } catch (IllegalArgumentException e) {
            throw SignetException.malformed(what + " is not base64url");
        }
        throw SignetException.malformed(what + " has padding or spare bits");
    }
}
