package peers;

import com.nimbusds.jose.util.JSONObjectUtils;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.io.PrintStream;
import java.nio.charset.StandardCharsets;
import java.text.ParseException;
import java.util.Map;

/** A job of the interoperability test: to read the object, or if that is empty, to write the payload. */
record Job(String alg, String enc, Map<String, Object> key, String payload, String object) {
    /** What a library makes of a job. */
    interface Library {
        String perform(Job job) throws Exception;
    }

    static void answerAll(Library library) throws IOException, ParseException {
        var input = new BufferedReader(new InputStreamReader(System.in, StandardCharsets.UTF_8));
        var output = new PrintStream(System.out, true, StandardCharsets.UTF_8);
        for (String line = input.readLine(); line != null; line = input.readLine()) {
            var given = JSONObjectUtils.parse(line);
            var job = new Job((String) given.get("alg"), (String) given.get("enc"),
                JSONObjectUtils.getJSONObject(given, "key"),
                (String) given.get("payload"), (String) given.get("object"));
            try {
                output.println(JSONObjectUtils.toJSONString(Map.of("result", library.perform(job))));
            } catch (Exception e) {
                output.println(JSONObjectUtils.toJSONString(Map.of("error", e.toString())));
            }
        }
    }

    boolean signs() {
        return enc.isEmpty();
    }

    boolean writes() {
        return object.isEmpty();
    }
}
