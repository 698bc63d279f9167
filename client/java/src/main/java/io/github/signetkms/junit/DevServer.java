package io.github.signetkms.junit;

import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.github.signetkms.Signet;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.util.ArrayList;
import java.util.List;
import java.util.concurrent.Callable;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.FutureTask;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.TimeoutException;

/** One process of {@code signet serve --dev}. It ends when its input closes, so it cannot outlive the JVM. */
final class DevServer {
    private static final long START_SECONDS = 60;
    private static final long STOP_SECONDS = 10;

    final String address;
    final String token;
    final Signet client;
    private final Process process;

    DevServer(String binary, List<String> arguments) throws IOException {
        List<String> command = new ArrayList<>(List.of(binary, "serve", "--dev", "--until-stdin-closes"));
        command.addAll(arguments);
        try {
            process = new ProcessBuilder(command).start();
        } catch (IOException e) {
            throw new IOException("cannot run " + binary + "; put signet on the path, or set SIGNET_BINARY", e);
        }
        // Errors are read all along, since a full pipe would stall the server.
        FutureTask<byte[]> errors = inBackground(process.getErrorStream()::readAllBytes);
        try {
            String line = inBackground(process.inputReader()::readLine).get(START_SECONDS, TimeUnit.SECONDS);
            JsonObject ready = JsonParser.parseString(String.valueOf(line)).getAsJsonObject();
            address = ready.get("address").getAsString();
            token = ready.get("token").getAsString();
            client = Signet.builder(address).token(token).build();
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
            stop();
            throw new IOException("interrupted while signet was starting", e);
        } catch (ExecutionException | TimeoutException | RuntimeException e) {
            stop();
            throw new IOException("signet serve --dev did not start: " + text(errors));
        }
    }

    void stop() {
        try {
            process.getOutputStream().close();
            if (!process.waitFor(STOP_SECONDS, TimeUnit.SECONDS)) {
                process.destroyForcibly().waitFor();
            }
        } catch (IOException e) {
            process.destroyForcibly();
        } catch (InterruptedException e) {
            Thread.currentThread().interrupt();
        }
    }

    private static String text(FutureTask<byte[]> errors) {
        try {
            return new String(errors.get(STOP_SECONDS, TimeUnit.SECONDS), StandardCharsets.UTF_8).strip();
        } catch (InterruptedException | ExecutionException | TimeoutException e) {
            return "its errors could not be read (" + e + ")";
        }
    }

    private static <T> FutureTask<T> inBackground(Callable<T> read) {
        FutureTask<T> task = new FutureTask<>(read);
        Thread thread = new Thread(task, "signet-dev");
        thread.setDaemon(true);
        thread.start();
        return task;
    }
}
