package peers;

import java.security.Key;
import org.jose4j.jwa.AlgorithmConstraints;
import org.jose4j.jwe.JsonWebEncryption;
import org.jose4j.jwk.JsonWebKey;
import org.jose4j.jwk.PublicJsonWebKey;
import org.jose4j.jws.JsonWebSignature;
import org.jose4j.jwx.JsonWebStructure;
import org.jose4j.lang.JoseException;

/** Answers jobs with jose4j. */
public final class WithJose4j {
    private WithJose4j() { }

    public static void main(String[] args) throws Exception {
        Job.answerAll(WithJose4j::perform);
    }

    private static String perform(Job job) throws JoseException {
        JsonWebKey jwk = JsonWebKey.Factory.newJwk(job.key());
        Key key = jwk instanceof PublicJsonWebKey pair && job.signs() == job.writes()
            ? pair.getPrivateKey() : jwk.getKey();
        JsonWebStructure object = job.signs() ? new JsonWebSignature() : new JsonWebEncryption();
        object.setAlgorithmConstraints(new AlgorithmConstraints(AlgorithmConstraints.ConstraintType.PERMIT, job.alg()));
        object.setKey(key);
        if (!job.writes()) {
            object.setCompactSerialization(job.object());
            return object.getPayload();
        }
        object.setAlgorithmHeaderValue(job.alg());
        if (!job.signs()) {
            object.setHeader("enc", job.enc());
        }
        object.setPayload(job.payload());
        return object.getCompactSerialization();
    }
}
