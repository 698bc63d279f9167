package io.github.signetkms;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonParseException;
import com.google.gson.JsonPrimitive;
import com.google.gson.JsonSerializer;
import com.google.gson.reflect.TypeToken;
import com.google.gson.stream.JsonReader;
import io.grpc.Status;
import java.io.IOException;
import java.math.BigDecimal;
import java.math.BigInteger;
import java.time.Instant;
import java.util.Collections;
import java.util.Date;
import java.util.Map;

/** Claims to and from JSON text, with no number passing through a double. */
final class Json {
    private static final TypeToken<Map<String, Object>> OBJECT = new TypeToken<>() { };
    private static final JsonSerializer<Instant> INSTANT =
        (time, type, context) -> new JsonPrimitive(time.getEpochSecond());
    private static final JsonSerializer<Date> DATE =
        (time, type, context) -> context.serialize(Instant.ofEpochMilli(time.getTime()));
    private static final Gson GSON = new GsonBuilder().serializeNulls().disableHtmlEscaping()
        .registerTypeAdapter(Instant.class, INSTANT).registerTypeHierarchyAdapter(Date.class, DATE)
        .setObjectToNumberStrategy(Json::number).create();

    private Json() { }

    static String write(Map<String, ?> claims) {
        try {
            return Require.text("the claims", GSON.toJson(Require.present("the claims", claims), OBJECT.getType()));
        } catch (JsonParseException | IllegalArgumentException e) {
            throw SignetException.invalid("the claims cannot be written as JSON: " + e.getMessage());
        }
    }

    static Map<String, Object> read(String text) {
        try {
            return Collections.unmodifiableMap(GSON.fromJson(text, OBJECT));
        } catch (JsonParseException | NumberFormatException e) {
            throw new SignetException(Status.Code.INVALID_ARGUMENT, "MALFORMED", "the claims do not fit Java's types");
        }
    }

    private static Number number(JsonReader reader) throws IOException {
        String text = reader.nextString();
        if (!text.matches("-?\\d+")) {
            return new BigDecimal(text);
        }
        BigInteger whole = new BigInteger(text);
        return whole.bitLength() < Long.SIZE ? Long.valueOf(whole.longValue()) : whole;
    }
}
