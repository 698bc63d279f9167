package io.github.signetkms;

import com.google.gson.JsonArray;
import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonPrimitive;
import io.github.signetkms.v1.ClaimRequirement;
import io.github.signetkms.v1.VerifyJWTRequest;
import java.util.List;

/** What VerifyJWT asks of a token's claims, in the same order. No refusal repeats a value, since they reach logs. */
final class ClaimRules {
    private static final double DEFAULT_LEEWAY = 10;
    private static final double MAX_LEEWAY = 300;
    private static final int MAX_REQUIRED_VALUES = 256;
    // The last second of the year 9999. A later time was probably meant as milliseconds.
    private static final double END_OF_TIME = 253402300799d;

    private final VerifyJWTRequest checks;
    private final double leeway;

    ClaimRules(VerifyJWTRequest checks) {
        Require.that(checks.getDecryptionKey().isEmpty(), "only the server can decrypt a nested token; use verifyJwt");
        this.checks = checks;
        var given = checks.getLeeway();
        leeway = checks.hasLeeway() ? given.getSeconds() + given.getNanos() / 1e9 : DEFAULT_LEEWAY;
        refuseIf(leeway > MAX_LEEWAY, "LIMIT_EXCEEDED", "the leeway is over the limit of five minutes");
        int values = checks.getRequiredClaimsList().stream()
            .mapToInt(claim -> claim.getOneOfCount() + claim.getContainsCount()).sum();
        refuseIf(values > MAX_REQUIRED_VALUES, "LIMIT_EXCEEDED", "the required claims have over 256 values");
    }

    void checkCritical(List<String> names) {
        for (String name : names) {
            refuseIf(!name.equals("b64") && !checks.getUnderstoodCriticalList().contains(name), "UNKNOWN_CRITICAL",
                "the header marks an extension as critical, and the caller has not declared it understood");
        }
    }

    void check(JsonObject header, JsonObject claims, PublicKeys profile) {
        // A registered claim of the wrong type is refused first. To take it for absent would turn its check off.
        String issuer = StrictJson.text(claims, "iss");
        String subject = StrictJson.text(claims, "sub");
        StrictJson.text(claims, "jti");
        List<String> audiences = StrictJson.isText(claims.get("aud"))
            ? List.of(StrictJson.text(claims, "aud")) : StrictJson.texts(claims, "aud");
        checkTimes(claims);

        String ownIssuer = checks.getIssuer().isEmpty() ? profile.issuer().orElse("") : checks.getIssuer();
        expect(ownIssuer.isEmpty() || issuer.equals(ownIssuer) || checks.getOtherIssuersList().contains(issuer), "iss");
        String type = StrictJson.text(header, "typ");
        if (checks.getAudiencesCount() > 0) {
            expect(audiences.stream().anyMatch(checks.getAudiencesList()::contains), "aud");
        } else {
            refuseIf(claims.has("aud") && !checks.getAllowAnyAudience(), "CLAIM_MISMATCH",
                "the token has an audience, and the caller has neither named one nor waived the check");
        }
        expect(checks.getSubject().isEmpty() || subject.equals(checks.getSubject()), "sub");
        String ownType = checks.getType().isEmpty() ? profile.type().orElse("") : checks.getType();
        expect(ownType.isEmpty() || header.has("typ") && mediaType(type).equals(mediaType(ownType)), "typ");
        for (ClaimRequirement required : checks.getRequiredClaimsList()) {
            expect(meets(find(claims, required.getName()), required), required.getName());
        }
    }

    private void checkTimes(JsonObject claims) {
        double expires = date(claims, "exp", Double.POSITIVE_INFINITY);
        double starts = Math.max(date(claims, "nbf", 0), date(claims, "iat", 0));
        double now = System.currentTimeMillis() / 1e3;
        refuseIf(expires > END_OF_TIME && !checks.getAllowMissingExpiry(), "CLAIM_MISMATCH",
            "the token has no \"exp\", or one in milliseconds, and the caller has not allowed that");
        refuseIf(now >= expires + leeway, "TOKEN_EXPIRED", "the token has expired");
        refuseIf(starts > now + leeway, "TOKEN_NOT_YET_VALID", "the token's \"nbf\" or \"iat\" is in the future");
    }

    private static double date(JsonObject claims, String name, double absent) {
        JsonElement value = claims.get(name);
        if (value instanceof JsonPrimitive scalar && scalar.isNumber()) {
            return scalar.getAsDouble();
        }
        refuseIf(value != null, "MALFORMED", '"' + name + "\" must be a number of seconds since 1970");
        return absent;
    }

    /** Folds only ASCII letters: toLowerCase would also make a "k" of the Kelvin sign. */
    private static String mediaType(String type) {
        StringBuilder folded = new StringBuilder();
        type.chars().forEach(c -> folded.append((char) (c >= 'A' && c <= 'Z' ? Character.toLowerCase(c) : c)));
        return folded.toString().replaceFirst("^application/", "");
    }

    /** Returns null for a claim that is absent. A JSON Pointer leads only through objects. */
    private static JsonElement find(JsonObject claims, String name) {
        if (!name.startsWith("/")) {
            return claims.get(name);
        }
        JsonElement value = claims;
        for (String step : name.substring(1).split("/", -1)) {
            value = value instanceof JsonObject object ? object.get(step.replace("~1", "/").replace("~0", "~")) : null;
        }
        return value;
    }

    private static boolean meets(JsonElement value, ClaimRequirement required) {
        if (required.getOneOfCount() > 0) {
            return value instanceof JsonPrimitive && required.getOneOfList().contains(value.getAsString());
        }
        if (value instanceof JsonArray array) {
            return array.asList().stream().filter(JsonElement::isJsonPrimitive).map(JsonElement::getAsString).toList()
                .containsAll(required.getContainsList());
        }
        return value instanceof JsonPrimitive
            && List.of(value.getAsString().split(" ")).containsAll(required.getContainsList());
    }

    private static void expect(boolean holds, String name) {
        refuseIf(!holds, "CLAIM_MISMATCH", "the token's \"" + name + "\" is missing, or is not what is expected");
    }

    private static void refuseIf(boolean wrong, String reason, String message) {
        if (wrong) {
            throw SignetException.refusal(reason, message);
        }
    }
}
