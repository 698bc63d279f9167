import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import io.github.signetkms.JwtChecks;
import io.github.signetkms.Signet;
import io.github.signetkms.SignetException;
import io.github.signetkms.VerifiedJwt;
import io.github.signetkms.Verifier;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.time.Duration;
import java.util.Map;

/** Takes the local verifier through the scenarios that every client must pass. */
public final class VerifierDriver {
    private static final Gson GSON = new GsonBuilder().serializeNulls().create();

    private Signet signet;
    private Verifier verifier;

    private VerifierDriver() { }

    public static void main(String[] args) throws IOException {
        var in = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        var out = new PrintStream(System.out, true, StandardCharsets.UTF_8);
        var driver = new VerifierDriver();
        for (String line = in.readLine(); line != null; line = in.readLine()) {
            out.println(GSON.toJson(driver.answer(GSON.fromJson(line, JsonObject.class))));
        }
    }

    private Map<String, ?> answer(JsonObject request) {
        try {
            return call(request);
        } catch (SignetException.InvalidObject e) {
            return refusal(e, "object");
        } catch (SignetException.Access e) {
            return refusal(e, "access");
        } catch (SignetException.Request e) {
            return refusal(e, "request");
        } catch (SignetException.Temporary e) {
            return refusal(e, "temporary");
        }
    }

    private Map<String, ?> call(JsonObject request) {
        return switch (text(request, "op")) {
            case "connect" -> connect(request);
            case "verifier" -> follow(request);
            case "verify_locally" -> verified(verifier.verify(text(request, "object")));
            case "verify_jwt" ->
                verified(signet.verifyJwt(text(request, "key"), text(request, "object"), checks(request)));
            default -> throw new IllegalArgumentException("unknown op");
        };
    }

    private Map<String, ?> connect(JsonObject request) {
        var builder = Signet.builder(texts(request.get("addresses"))).token(text(request, "token"));
        if (request.has("retry_ms")) {
            builder.retryTime(millis(request.get("retry_ms")));
        }
        if (signet != null) {
            signet.close();
        }
        signet = builder.build();
        return Map.of();
    }

    private Map<String, ?> follow(JsonObject request) {
        verifier = request.has("max_stale_ms")
            ? signet.verifier(text(request, "key"), checks(request), millis(request.get("max_stale_ms")))
            : signet.verifier(text(request, "key"), checks(request));
        return Map.of();
    }

    private static JwtChecks checks(JsonObject request) {
        var checks = JwtChecks.builder();
        request.getAsJsonObject("checks").asMap().forEach((name, value) -> {
            switch (name) {
                case "audiences" -> checks.audiences(texts(value));
                case "any_audience" -> checks.allowAnyAudience();
                case "issuer" -> checks.issuers(value.getAsString());
                case "subject" -> checks.subject(value.getAsString());
                case "typ" -> checks.type(value.getAsString());
                case "allow_missing_expiry" -> checks.allowMissingExpiry();
                case "leeway_ms" -> checks.leeway(millis(value));
                case "critical" -> checks.understoodCritical(texts(value));
                case "claims" -> value.getAsJsonArray().forEach(claim -> require(checks, claim.getAsJsonObject()));
                default -> throw new IllegalArgumentException("unknown check " + name);
            }
        });
        return checks.build();
    }

    private static void require(JwtChecks.Builder checks, JsonObject claim) {
        if (claim.has("one_of")) {
            checks.claim(text(claim, "name"), texts(claim.get("one_of")));
        } else {
            checks.claimContains(text(claim, "name"), texts(claim.get("contains")));
        }
    }

    private static Map<String, ?> verified(VerifiedJwt jwt) {
        return Map.of("claims", GSON.toJson(jwt.claims()), "kid", jwt.kid());
    }

    private static Map<String, ?> refusal(SignetException e, String kind) {
        return Map.of("reason", e.reason(), "message", e.getMessage(), "kind", kind);
    }

    private static String text(JsonObject object, String name) {
        return object.get(name).getAsString();
    }

    private static String[] texts(JsonElement array) {
        return GSON.fromJson(array, String[].class);
    }

    private static Duration millis(JsonElement number) {
        return Duration.ofMillis(number.getAsLong());
    }
}
