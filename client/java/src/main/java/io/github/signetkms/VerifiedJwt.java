package io.github.signetkms;

import java.util.Map;

/**
 * A JWT whose signature and claims hold. In {@code claims} a whole number is a Long, or a BigInteger if it is too
 * large, and any other is a BigDecimal. {@code claimsJson} is the text that was signed.
 */
public record VerifiedJwt(Map<String, Object> claims, String claimsJson, int version, String kid) { }
