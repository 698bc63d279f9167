package peers;

import com.nimbusds.jose.EncryptionMethod;
import com.nimbusds.jose.JOSEException;
import com.nimbusds.jose.JWEAlgorithm;
import com.nimbusds.jose.JWEDecrypter;
import com.nimbusds.jose.JWEEncrypter;
import com.nimbusds.jose.JWEHeader;
import com.nimbusds.jose.JWEObject;
import com.nimbusds.jose.JWSAlgorithm;
import com.nimbusds.jose.JWSHeader;
import com.nimbusds.jose.JWSObject;
import com.nimbusds.jose.JWSVerifier;
import com.nimbusds.jose.Payload;
import com.nimbusds.jose.crypto.AESDecrypter;
import com.nimbusds.jose.crypto.AESEncrypter;
import com.nimbusds.jose.crypto.DirectDecrypter;
import com.nimbusds.jose.crypto.DirectEncrypter;
import com.nimbusds.jose.crypto.ECDHDecrypter;
import com.nimbusds.jose.crypto.ECDHEncrypter;
import com.nimbusds.jose.crypto.ECDSAVerifier;
import com.nimbusds.jose.crypto.Ed25519Verifier;
import com.nimbusds.jose.crypto.MACVerifier;
import com.nimbusds.jose.crypto.PasswordBasedDecrypter;
import com.nimbusds.jose.crypto.PasswordBasedEncrypter;
import com.nimbusds.jose.crypto.RSADecrypter;
import com.nimbusds.jose.crypto.RSAEncrypter;
import com.nimbusds.jose.crypto.RSASSAVerifier;
import com.nimbusds.jose.crypto.X25519Decrypter;
import com.nimbusds.jose.crypto.X25519Encrypter;
import com.nimbusds.jose.crypto.factories.DefaultJWSSignerFactory;
import com.nimbusds.jose.jwk.JWK;
import java.text.ParseException;

/** Answers jobs with Nimbus JOSE + JWT. */
public final class WithNimbus {
    private WithNimbus() { }

    public static void main(String[] args) throws Exception {
        Job.answerAll(job -> job.writes() ? write(job, JWK.parse(job.key())) : read(job, JWK.parse(job.key())));
    }

    private static String write(Job job, JWK key) throws JOSEException {
        var payload = new Payload(job.payload());
        if (job.signs()) {
            var alg = JWSAlgorithm.parse(job.alg());
            var signed = new JWSObject(new JWSHeader(alg), payload);
            signed.sign(new DefaultJWSSignerFactory().createJWSSigner(key, alg));
            return signed.serialize();
        }
        var header = new JWEHeader(JWEAlgorithm.parse(job.alg()), EncryptionMethod.parse(job.enc()));
        var sealed = new JWEObject(header, payload);
        sealed.encrypt(encrypter(job.alg(), key));
        return sealed.serialize();
    }

    private static String read(Job job, JWK key) throws JOSEException, ParseException {
        if (job.signs()) {
            var signed = JWSObject.parse(job.object());
            if (!signed.verify(verifier(key))) {
                throw new JOSEException("the signature is bad");
            }
            return signed.getPayload().toString();
        }
        var sealed = JWEObject.parse(job.object());
        sealed.decrypt(decrypter(job.alg(), key));
        return sealed.getPayload().toString();
    }

    private static JWSVerifier verifier(JWK key) throws JOSEException {
        return switch (key.getKeyType().getValue()) {
            case "RSA" -> new RSASSAVerifier(key.toRSAKey());
            case "EC" -> new ECDSAVerifier(key.toECKey());
            case "OKP" -> new Ed25519Verifier(key.toOctetKeyPair());
            default -> new MACVerifier(key.toOctetSequenceKey());
        };
    }

    private static JWEEncrypter encrypter(String alg, JWK key) throws JOSEException {
        if (alg.startsWith("PBES2")) {
            return new PasswordBasedEncrypter(key.toOctetSequenceKey().toByteArray(), 16, 10_000);
        }
        return switch (alg.equals("dir") ? alg : key.getKeyType().getValue()) {
            case "RSA" -> new RSAEncrypter(key.toRSAKey());
            case "EC" -> new ECDHEncrypter(key.toECKey());
            case "OKP" -> new X25519Encrypter(key.toOctetKeyPair());
            case "dir" -> new DirectEncrypter(key.toOctetSequenceKey());
            default -> new AESEncrypter(key.toOctetSequenceKey());
        };
    }

    private static JWEDecrypter decrypter(String alg, JWK key) throws JOSEException {
        if (alg.startsWith("PBES2")) {
            return new PasswordBasedDecrypter(key.toOctetSequenceKey().toByteArray());
        }
        return switch (alg.equals("dir") ? alg : key.getKeyType().getValue()) {
            case "RSA" -> new RSADecrypter(key.toRSAKey());
            case "EC" -> new ECDHDecrypter(key.toECKey());
            case "OKP" -> new X25519Decrypter(key.toOctetKeyPair());
            case "dir" -> new DirectDecrypter(key.toOctetSequenceKey());
            default -> new AESDecrypter(key.toOctetSequenceKey());
        };
    }
}
