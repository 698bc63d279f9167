String address = System.getenv("ADDRESS");
String token = System.getenv("TOKEN");
try (var signet = Signet.builder(address).token(token).build()) {
    // Each of these is of an anonymous class.
    var roles = java.util.Map.of("admin", 1, "guest", 2).keySet();
    var limits = new java.util.HashMap<String, Object>() {{ put("roles", new Object[] {roles}); }};
    String jwt = signet.signJwt("sig", java.util.Map.of("limits", limits)).object();
    String signed = String.valueOf(signet.verifyJwt("sig", jwt, JwtChecks.builder().build()).claims().get("limits"));
    if (!signed.equals("{roles=[" + roles + "]}")) {
        System.out.println("a collection became " + signed);
    }
    try {
        signet.signJwt("sig", java.util.Map.of("user", new Object() { final int id = 1; }));
        System.out.println("an anonymous object was accepted");
    } catch (SignetException e) {
        if (!e.reason().equals("INVALID_REQUEST")) {
            throw e;
        }
    }
}
try (var signet = Signet.builder(address).tokenFile(java.nio.file.Path.of(token)).build()) {
    signet.sign("sig", new byte[0]);
} catch (SignetException e) {
    if (e.toString().contains(token)) {
        System.out.println("a token that was given as a file's name is in the error");
    }
}
try (var signet = Signet.builder(address).token(token).build()) {
    var soon = java.time.Instant.now().plusSeconds(600);
    var verifier = signet.verifier("sig", JwtChecks.builder().build());
    for (Object exp : java.util.List.of(soon, java.util.Date.from(soon), soon.atZone(java.time.ZoneOffset.MAX))) {
        Object signed = verifier.verify(signet.signJwt("sig", java.util.Map.of("exp", exp)).object()).claims().get("exp");
        if (!signed.equals(soon.getEpochSecond())) {
            System.out.println("a " + exp.getClass() + " became " + signed);
        }
    }
    try {
        signet.signJwt("sig", java.util.Map.of("exp", java.time.LocalDateTime.now().plusDays(1)));
        System.out.println("a time with no zone was accepted");
    } catch (SignetException.Request e) {
        if (!e.getMessage().contains("Instant")) {
            throw e;
        }
    }
}
