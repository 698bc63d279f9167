import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonObject;
import com.google.gson.ToNumberPolicy;
import com.google.gson.reflect.TypeToken;
import io.github.signetkms.Batch;
import io.github.signetkms.Binding;
import io.github.signetkms.JwtChecks;
import io.github.signetkms.Opened;
import io.github.signetkms.Signet;
import io.github.signetkms.SignetException;
import io.github.signetkms.Written;
import io.github.signetkms.v1.Key;
import io.github.signetkms.v1.ListKeysRequest;
import io.grpc.StatusRuntimeException;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.Base64;
import java.util.List;
import java.util.Map;

/** Makes the call that each line of its input describes, for the scenarios that every client must pass. */
public final class Driver {
    private static final Gson GSON = new GsonBuilder().setObjectToNumberStrategy(ToNumberPolicy.BIG_DECIMAL).create();
    private static final TypeToken<Map<String, Object>> CLAIMS = new TypeToken<>() { };

    private Signet signet;
    private JsonObject request;

    private Driver() { }

    public static void main(String[] args) throws IOException {
        var in = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        var out = new PrintStream(System.out, true, StandardCharsets.UTF_8);
        var driver = new Driver();
        for (String line = in.readLine(); line != null; line = in.readLine()) {
            out.println(GSON.toJson(driver.answer(line)));
        }
        driver.disconnect();
    }

    private Map<String, ?> answer(String line) {
        request = GSON.fromJson(line, JsonObject.class);
        try {
            return call();
        } catch (SignetException e) {
            return refusal(e);
        } catch (StatusRuntimeException e) {
            return refusal(SignetException.from(e));
        }
    }

    private Map<String, ?> call() {
        return switch (text("op")) {
            case "connect" -> connect();
            case "sign" -> written(signet.sign(text("key"), bytes("payload")));
            case "verify" -> opened(signet.verify(text("key"), text("object")));
            case "encrypt" -> written(request.has("context")
                ? signet.encrypt(text("key"), bytes("payload"), Binding.context(bytes("context")).aad(bytes("aad")))
                : request.has("aad")
                ? signet.encrypt(text("key"), bytes("payload"), bytes("aad"))
                : signet.encrypt(text("key"), bytes("payload")));
            case "decrypt" -> opened(request.has("context")
                ? signet.decrypt(text("key"), text("object"), Binding.context(bytes("context")).aad(bytes("aad")))
                : request.has("aad")
                ? signet.decrypt(text("key"), text("object"), bytes("aad"))
                : signet.decrypt(text("key"), text("object")));
            case "sign_jwt" -> written(signet.signJwt(text("key"), GSON.fromJson(text("claims"), CLAIMS)));
            case "verify_jwt" -> verifyJwt();
            case "rotate" -> Map.of("version", signet.rotate(text("key")).version());
            case "batch" -> batch();
            case "list_keys" -> listKeys();
            default -> throw new IllegalArgumentException("unknown op " + text("op"));
        };
    }

    private Map<String, ?> connect() {
        disconnect();
        Signet.Builder builder = Signet.builder(texts("addresses"));
        if (request.has("token")) {
            builder.token(text("token"));
        }
        if (request.has("token_file")) {
            builder.tokenFile(Path.of(text("token_file")));
        }
        if (request.has("ca_file")) {
            builder.caFile(Path.of(text("ca_file")));
        }
        if (request.has("cert_file")) {
            builder.clientCertificate(Path.of(text("cert_file")), Path.of(text("key_file")));
        }
        if (request.has("timeout_ms")) {
            builder.timeout(Duration.ofMillis(request.get("timeout_ms").getAsLong()));
        }
        signet = builder.build();
        return Map.of();
    }

    private void disconnect() {
        if (signet != null) {
            signet.close();
        }
    }

    private Map<String, ?> verifyJwt() {
        JwtChecks.Builder checks = JwtChecks.builder().audiences(text("audience"));
        if (request.has("claim")) {
            checks.claim(text("claim"), text("value"));
        }
        return Map.of("claims", GSON.toJson(signet.verifyJwt(text("key"), text("object"), checks.build()).claims()));
    }

    private Map<String, ?> batch() {
        Batch batch = signet.batch();
        var items = Arrays.stream(texts("keys")).map(key -> batch.sign(key, bytes("payload"))).toList();
        batch.run();
        return Map.of("items", items.stream().map(Driver::outcome).toList());
    }

    private Map<String, ?> listKeys() {
        List<Key> keys = signet.stub().listKeys(ListKeysRequest.getDefaultInstance()).getKeysList();
        return Map.of("names", keys.stream().map(Key::getName).toList());
    }

    private String text(String member) {
        return request.get(member).getAsString();
    }

    private String[] texts(String member) {
        return GSON.fromJson(request.get(member), String[].class);
    }

    private byte[] bytes(String member) {
        return Base64.getDecoder().decode(text(member));
    }

    private static Map<String, ?> outcome(Batch.Item<Written> item) {
        return item.error().isPresent() ? refusal(item.error().get()) : written(item.get());
    }

    private static Map<String, ?> written(Written result) {
        return Map.of("object", result.object(), "version", result.version(), "kid", result.kid());
    }

    private static Map<String, ?> opened(Opened result) {
        return Map.of("payload", Base64.getEncoder().encodeToString(result.payload()));
    }

    private static Map<String, ?> refusal(SignetException e) {
        return Map.of("reason", e.reason(), "message", e.getMessage());
    }
}
