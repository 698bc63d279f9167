package io.github.signetkms;

import io.github.signetkms.v1.ClaimRequirement;
import io.github.signetkms.v1.VerifyJWTRequest;
import java.time.Duration;
import java.util.List;

/**
 * What a JWT must be. It is immutable. With nothing set, a token must expire and must have no audience.
 * A null or empty value is refused, because the server would take it for no check at all.
 */
public final class JwtChecks {
    private final VerifyJWTRequest request;

    private JwtChecks(VerifyJWTRequest request) {
        this.request = request;
    }

    public static Builder builder() {
        return new Builder();
    }

    /** Returns the checks that most services need: the token expires, and is meant for this audience. */
    public static JwtChecks audience(String audience) {
        return builder().audiences(audience).build();
    }

    VerifyJWTRequest.Builder request() {
        return request.toBuilder();
    }

    /** Collects checks. */
    public static final class Builder {
        private final VerifyJWTRequest.Builder request = VerifyJWTRequest.newBuilder();

        private Builder() { }

        /** Sets the caller's own names, one of which "aud" must have. */
        public Builder audiences(String... audiences) {
            List<String> all = Require.texts("the audiences", audiences);
            request.clearAudiences().addAllAudiences(all);
            return this;
        }

        /** Sets the values that "iss" may have. The default is that of the key's profile. */
        public Builder issuers(String... issuers) {
            List<String> all = Require.texts("the issuers", issuers);
            request.setIssuer(all.get(0)).clearOtherIssuers().addAllOtherIssuers(all.subList(1, all.size()));
            return this;
        }

        public Builder subject(String subject) {
            request.setSubject(Require.text("the subject", subject));
            return this;
        }

        /** Sets the header's "typ". The default is that of the key's profile. */
        public Builder type(String type) {
            request.setType(Require.text("the type", type));
            return this;
        }

        /** Requires a claim, by name or JSON Pointer, to be one of these. A number is given as its text. */
        public Builder claim(String name, String... oneOf) {
            request.addRequiredClaims(requirement(name).addAllOneOf(Require.texts("the values", oneOf)));
            return this;
        }

        /** Requires a claim to have all of these: as elements of an array, or as words, as in "scope". */
        public Builder claimContains(String name, String... all) {
            request.addRequiredClaims(requirement(name).addAllContains(Require.texts("the values", all)));
            return this;
        }

        /** Allows for clock differences: 10 seconds by default, and at most five minutes. */
        public Builder leeway(Duration leeway) {
            request.setLeeway(Require.duration("the leeway", leeway));
            return this;
        }

        /** Names the header extensions that the caller understands, which "crit" may then list. */
        public Builder understoodCritical(String... names) {
            List<String> all = Require.texts("the extensions", names);
            request.clearUnderstoodCritical().addAllUnderstoodCritical(all);
            return this;
        }

        /** Requires a nested token, which this key decrypts. */
        public Builder decryptionKey(String key) {
            request.setDecryptionKey(Require.text("the decryption key", key));
            return this;
        }

        /** Accepts a token that was meant for another service. */
        public Builder allowAnyAudience() {
            request.setAllowAnyAudience(true);
            return this;
        }

        public Builder allowMissingExpiry() {
            request.setAllowMissingExpiry(true);
            return this;
        }

        public JwtChecks build() {
            Require.that(!request.getAllowAnyAudience() || request.getAudiencesCount() == 0,
                "audiences and any audience were both asked for");
            return new JwtChecks(request.build());
        }

        private static ClaimRequirement.Builder requirement(String name) {
            return ClaimRequirement.newBuilder().setName(Require.text("the claim's name", name));
        }
    }
}
