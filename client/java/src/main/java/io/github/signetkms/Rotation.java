package io.github.signetkms;

import java.time.Instant;
import java.util.List;
import java.util.Optional;

/** The primary version after a rotation. It is still the old one if the promotion is {@code scheduled} for later. */
public record Rotation(int version, String kid, Optional<Instant> scheduled, List<String> warnings) { }
