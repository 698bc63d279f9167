import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** Copies the protos with Java's options, because adding those to the originals counts as a breaking change. */
final class JavaOptions {
    private static final String OPTIONS = """

        option java_package = "io.github.signetkms.v1";
        option java_multiple_files = true;
        option java_outer_classname = "%sProto";
        """;

    private JavaOptions() { }

    public static void main(String[] args) throws IOException {
        Path copies = Files.createDirectories(Path.of(args[1]));
        try (var protos = Files.newDirectoryStream(Path.of(args[0]), "*.proto")) {
            for (Path proto : protos) {
                String name = proto.getFileName().toString();
                String outer = Character.toUpperCase(name.charAt(0)) + name.substring(1, name.indexOf('.'));
                Files.writeString(copies.resolve(name), Files.readString(proto) + OPTIONS.formatted(outer));
            }
        }
    }
}
