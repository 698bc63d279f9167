package io.github.signetkms;

import com.google.gson.Gson;
import com.google.gson.JsonArray;
import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonPrimitive;
import com.google.gson.Strictness;
import com.google.gson.TypeAdapter;
import com.google.gson.stream.JsonReader;
import com.google.gson.stream.JsonToken;
import java.io.IOException;
import java.io.StringReader;
import java.nio.ByteBuffer;
import java.nio.charset.CharacterCodingException;
import java.nio.charset.StandardCharsets;
import java.util.List;

/** Reads a token's JSON by the server's rules. Nimbus and Gson alone accept more, such as a member that comes twice. */
final class StrictJson {
    private static final int MAX_DEPTH = 64;
    private static final int MAX_MEMBERS = 4096;
    // It keeps a number as it was spelled.
    private static final TypeAdapter<JsonElement> SCALAR = new Gson().getAdapter(JsonElement.class);

    private StrictJson() { }

    /** A program's build can choose an older Gson than ours, whose reader lets bad JSON pass. */
    static void requireGson() {
        try {
            Class.forName("com.google.gson.Strictness");
        } catch (ClassNotFoundException e) {
            throw SignetException.invalid("a verifier needs Gson 2.11 or later, and the class path has an older one;"
                + " under Spring Boot's parent, set the property gson.version");
        }
    }

    static String utf8(String what, byte[] data) {
        try {
            return StandardCharsets.UTF_8.newDecoder().decode(ByteBuffer.wrap(data)).toString();
        } catch (CharacterCodingException e) {
            throw SignetException.malformed(what + " is not valid UTF-8");
        }
    }

    static JsonObject object(String what, String text) {
        try (JsonReader reader = new JsonReader(new StringReader(text))) {
            reader.setStrictness(Strictness.STRICT);
            // Gson would skip a byte order mark.
            if (text.startsWith("\uFEFF") || reader.peek() != JsonToken.BEGIN_OBJECT) {
                throw SignetException.malformed(what + " is not a JSON object");
            }
            JsonObject object = value(what, reader, 1).getAsJsonObject();
            // In strict mode this throws if anything follows.
            reader.peek();
            return object;
        } catch (IOException e) {
            // Gson's message would quote the token.
            throw SignetException.malformed(what + " is not valid JSON");
        }
    }

    /** Returns a member that must be a string, or "" if it is absent. */
    static String text(JsonObject object, String name) {
        JsonElement value = object.get(name);
        if (value != null && !isText(value)) {
            throw SignetException.malformed('"' + name + "\" must be a string");
        }
        return value == null ? "" : value.getAsString();
    }

    /** Returns a member that must be an array of strings, or nothing if it is absent. */
    static List<String> texts(JsonObject object, String name) {
        if (!object.has(name)) {
            return List.of();
        }
        if (!(object.get(name) instanceof JsonArray array) || !array.asList().stream().allMatch(StrictJson::isText)) {
            throw SignetException.malformed('"' + name + "\" must be an array of strings");
        }
        limit(array.size() <= MAX_MEMBERS, '"' + name + "\" has too many elements");
        return array.asList().stream().map(JsonElement::getAsString).toList();
    }

    static boolean isText(JsonElement value) {
        return value instanceof JsonPrimitive scalar && scalar.isString();
    }

    private static JsonElement value(String what, JsonReader reader, int depth) throws IOException {
        JsonToken next = reader.peek();
        if (next != JsonToken.BEGIN_OBJECT && next != JsonToken.BEGIN_ARRAY) {
            return next == JsonToken.STRING ? new JsonPrimitive(whole(what, reader.nextString())) : SCALAR.read(reader);
        }
        limit(depth <= MAX_DEPTH, what + " is nested too deeply");
        return next == JsonToken.BEGIN_OBJECT ? members(what, reader, depth) : elements(what, reader, depth);
    }

    private static JsonObject members(String what, JsonReader reader, int depth) throws IOException {
        JsonObject object = new JsonObject();
        reader.beginObject();
        while (reader.hasNext()) {
            limit(depth > 1 || object.size() < MAX_MEMBERS, "a token's header or claim set has too many members");
            String name = whole(what, reader.nextName());
            if (object.has(name)) {
                throw SignetException.malformed(what + " has a member twice");
            }
            object.add(name, value(what, reader, depth + 1));
        }
        reader.endObject();
        return object;
    }

    private static JsonArray elements(String what, JsonReader reader, int depth) throws IOException {
        JsonArray array = new JsonArray();
        reader.beginArray();
        while (reader.hasNext()) {
            array.add(value(what, reader, depth + 1));
        }
        reader.endArray();
        return array;
    }

    private static String whole(String what, String text) {
        if (text.codePoints().anyMatch(c -> Character.getType(c) == Character.SURROGATE)) {
            throw SignetException.malformed(what + " has half a surrogate pair");
        }
        return text;
    }

    private static void limit(boolean holds, String otherwise) {
        if (!holds) {
            throw SignetException.refusal("LIMIT_EXCEEDED", otherwise);
        }
    }
}
