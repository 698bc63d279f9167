package io.github.signetkms;

/** A JWS, JWE or JWT, with the version of the key that signed or encrypted it. */
public record Written(String object, int version, String kid) {
    /** Leaves out the object, which may be a credential. */
    @Override
    public String toString() {
        return "Written[version=" + version + ", kid=" + kid + "]";
    }
}
