package io.github.signetkms;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import com.google.gson.JsonParseException;
import com.google.gson.JsonPrimitive;
import com.google.gson.JsonSerializer;
import com.google.gson.reflect.TypeToken;
import com.google.gson.stream.JsonReader;
import java.io.IOException;
import java.math.BigDecimal;
import java.math.BigInteger;
import java.time.Instant;
import java.time.temporal.ChronoField;
import java.time.temporal.TemporalAccessor;
import java.util.Arrays;
import java.util.Collection;
import java.util.Collections;
import java.util.Date;
import java.util.LinkedHashMap;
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
            return Require.text("the claims", GSON.toJson(plain(Require.present("the claims", claims))));
        } catch (JsonParseException | IllegalArgumentException e) {
            throw SignetException.invalid("the claims cannot be written as JSON: " + e.getMessage());
        }
    }

    /** Gson writes null for an instance of an anonymous or local class, and many a map's keySet() is one. */
    private static Object plain(Object value) {
        if (value instanceof Map<?, ?> map) {
            Map<Object, Object> copy = new LinkedHashMap<>();
            map.forEach((name, member) -> copy.put(name, plain(member)));
            return copy;
        }
        if (value instanceof Collection<?> items) {
            return items.stream().map(Json::plain).toList();
        }
        if (value instanceof Object[] items) {
            return plain(Arrays.asList(items));
        }
        if (value instanceof TemporalAccessor time && !(value instanceof Enum)) {
            Require.that(time.isSupported(ChronoField.INSTANT_SECONDS),
                "a " + value.getClass().getSimpleName() + " names no one moment; use an Instant");
            return time.getLong(ChronoField.INSTANT_SECONDS);
        }
        if (value != null && !(value instanceof Enum) && !(value instanceof Record)) {
            Require.that(!value.getClass().isAnonymousClass() && !value.getClass().isLocalClass(),
                "a claim of an anonymous or local class cannot be written as JSON; use a Map");
        }
        return value;
    }

    static Map<String, Object> read(String text) {
        try {
            return Collections.unmodifiableMap(GSON.fromJson(text, OBJECT));
        } catch (JsonParseException | NumberFormatException e) {
            throw SignetException.malformed("the claims do not fit Java's types");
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
