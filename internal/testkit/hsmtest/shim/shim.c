// A PKCS#11 module that passes each call to the module at MODULE, unless a file
// in the folder CONTROL says otherwise. shim.go writes those files.

#define _POSIX_C_SOURCE 200809L

#include <dlfcn.h>
#include <fcntl.h>
#include <p11-kit/pkcs11.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

static CK_FUNCTION_LIST *real, shim;
static pthread_mutex_t files = PTHREAD_MUTEX_INITIALIZER;

static int open_control(const char *name, const char *suffix, int flags) {
  char path[4096];
  snprintf(path, sizeof path, "%s/%s%s", CONTROL, name, suffix);
  return open(path, flags | O_CLOEXEC, 0600);
}

static bool has_quirk(const char *name) {
  int fd = open_control(name, ".quirk", O_RDONLY);
  return fd >= 0 && close(fd) == 0;
}

// last_code reads the code at the end of a file, if there is one.
static bool last_code(const char *function, const char *suffix, bool consume, CK_RV *rv) {
  int fd = open_control(function, suffix, O_RDWR);
  if (fd < 0) return false;
  uint64_t code;
  off_t at = lseek(fd, -(off_t)sizeof code, SEEK_END);
  bool found = at >= 0 && read(fd, &code, sizeof code) == sizeof code;
  if (found) *rv = code;
  if (found && consume && ftruncate(fd, at) != 0) abort();
  close(fd);
  return found;
}

// injected counts a call, and returns the code that it is to fail with.
static CK_RV injected(const char *function) {
  CK_RV rv = CKR_OK;
  pthread_mutex_lock(&files);
  int fd = open_control(function, ".calls", O_WRONLY | O_CREAT | O_APPEND);
  if (fd < 0 || write(fd, ".", 1) != 1) abort();
  close(fd);
  if (!last_code(function, ".next", true, &rv)) last_code(function, ".always", false, &rv);
  pthread_mutex_unlock(&files);
  return rv;
}

#define INJECT(function)               \
  do {                                 \
    CK_RV fault = injected(#function); \
    if (fault != CKR_OK) return fault; \
  } while (0)

static CK_RV reworded(const char *function, CK_RV rv) {
  if (rv != CKR_OK) last_code(function, ".reword", false, &rv);
  return rv;
}

static CK_ATTRIBUTE *find(CK_ATTRIBUTE *template, CK_ULONG count, CK_ATTRIBUTE_TYPE type) {
  for (CK_ULONG i = 0; i < count; i++)
    if (template[i].type == type) return &template[i];
  return NULL;
}

static bool has_key_type(CK_ATTRIBUTE *template, CK_ULONG count, CK_KEY_TYPE type) {
  CK_ATTRIBUTE *found = find(template, count, CKA_KEY_TYPE);
  return found && memcmp(found->pValue, &type, sizeof type) == 0;
}

static CK_RV initialize(void *arguments) {
  INJECT(C_Initialize);
  if (PARAMETERS[0] == '\0') return real->C_Initialize(arguments);
  // NSS reads its settings from the reserved field, and has one more after it.
  struct {
    CK_C_INITIALIZE_ARGS standard;
    void *reserved;
  } longer = {*(CK_C_INITIALIZE_ARGS *)arguments, NULL};
  longer.standard.pReserved = PARAMETERS;
  return real->C_Initialize(&longer);
}

static CK_RV login(CK_SESSION_HANDLE session, CK_USER_TYPE user, CK_BYTE *pin, CK_ULONG size) {
  INJECT(C_Login);
  return reworded("C_Login", real->C_Login(session, user, pin, size));
}

static CK_RV generate_random(CK_SESSION_HANDLE session, CK_BYTE *out, CK_ULONG size) {
  INJECT(C_GenerateRandom);
  return real->C_GenerateRandom(session, out, size);
}

static CK_RV get_mechanism_list(CK_SLOT_ID slot, CK_MECHANISM_TYPE *list, CK_ULONG *count) {
  CK_RV rv = real->C_GetMechanismList(slot, list, count);
  if (rv == CKR_OK && list && has_quirk("no-mechanisms"))
    for (CK_ULONG i = 0; i < *count; i++) list[i] = CKM_VENDOR_DEFINED;
  return rv;
}

static CK_RV find_objects_init(CK_SESSION_HANDLE session, CK_ATTRIBUTE *template, CK_ULONG count) {
  INJECT(C_FindObjectsInit);
  CK_ATTRIBUTE nothing = {CKA_LABEL, "no object has this", 18};
  bool unknown = has_key_type(template, count, CKK_EC_EDWARDS) || has_key_type(template, count, CKK_GENERIC_SECRET);
  if (unknown && has_quirk("few-searchable-types")) return real->C_FindObjectsInit(session, &nothing, 1);
  return real->C_FindObjectsInit(session, template, count);
}

static CK_RV get_attribute_value(CK_SESSION_HANDLE session, CK_OBJECT_HANDLE object, CK_ATTRIBUTE *template, CK_ULONG count) {
  INJECT(C_GetAttributeValue);
  bool optional = find(template, count, CKA_ALWAYS_AUTHENTICATE) || find(template, count, CKA_ALLOWED_MECHANISMS) ||
                  find(template, count, CKA_PUBLIC_KEY_INFO);
  if (optional && has_quirk("few-attributes")) return CKR_ATTRIBUTE_TYPE_INVALID;
  if (find(template, count, CKA_PUBLIC_EXPONENT) && has_quirk("bare-private-rsa")) {
    CK_OBJECT_CLASS class;
    CK_RV rv = real->C_GetAttributeValue(session, object, &(CK_ATTRIBUTE){CKA_CLASS, &class, sizeof class}, 1);
    if (rv == CKR_OK && class == CKO_PRIVATE_KEY) return CKR_ATTRIBUTE_TYPE_INVALID;
  }
  return real->C_GetAttributeValue(session, object, template, count);
}

static CK_RV generate_key(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_ATTRIBUTE *template, CK_ULONG count,
                          CK_OBJECT_HANDLE *key) {
  INJECT(C_GenerateKey);
  if (mechanism->mechanism != CKM_GENERIC_SECRET_KEY_GEN || !has_quirk("typed-hmac-keys"))
    return real->C_GenerateKey(session, mechanism, template, count, key);
  if (!has_key_type(template, count, CKK_SHA256_HMAC)) return CKR_ATTRIBUTE_VALUE_INVALID;
  if (find(template, count, CKA_VALUE_LEN)) return CKR_ATTRIBUTE_TYPE_INVALID;
  // SoftHSM imports a key of this type, but does not generate one.
  CK_BYTE value[32];
  CK_ATTRIBUTE longer[32] = {{CKA_VALUE, value, sizeof value}};
  if (count >= 32 || getrandom(value, sizeof value, 0) != sizeof value) abort();
  memcpy(longer + 1, template, count * sizeof *template);
  return real->C_CreateObject(session, longer, count + 1, key);
}

static CK_RV generate_key_pair(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_ATTRIBUTE *public, CK_ULONG public_count,
                               CK_ATTRIBUTE *private, CK_ULONG private_count, CK_OBJECT_HANDLE *public_key,
                               CK_OBJECT_HANDLE *private_key) {
  INJECT(C_GenerateKeyPair);
  bool optional = find(public, public_count, CKA_VERIFY_RECOVER) || find(private, private_count, CKA_SIGN_RECOVER);
  if (optional && has_quirk("few-attributes")) return CKR_ATTRIBUTE_TYPE_INVALID;
  CK_ATTRIBUTE *curve = find(public, public_count, CKA_EC_PARAMS);
  bool named = curve && curve->ulValueLen == 14 && memcmp(curve->pValue, "\023\014edwards25519", 14) == 0;
  if (mechanism->mechanism == CKM_EC_EDWARDS_KEY_PAIR_GEN && !named && has_quirk("named-edwards-curve")) return CKR_CURVE_NOT_SUPPORTED;
  return real->C_GenerateKeyPair(session, mechanism, public, public_count, private, private_count, public_key, private_key);
}

static CK_RV encrypt_init(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key) {
  INJECT(C_EncryptInit);
  if (mechanism->mechanism != CKM_AES_GCM) return real->C_EncryptInit(session, mechanism, key);
  CK_GCM_PARAMS gcm = *(CK_GCM_PARAMS *)mechanism->pParameter;
  CK_BYTE hidden[16];
  if (has_quirk("wants-zero-iv"))
    for (CK_ULONG i = 0; i < gcm.ulIvLen; i++)
      if (gcm.pIv[i] != 0) return CKR_MECHANISM_PARAM_INVALID;
  if (has_quirk("hides-iv")) {
    gcm.pIv = hidden;
    gcm.ulIvLen = sizeof hidden;
    gcm.ulIvBits = 8 * sizeof hidden;
  }
  if ((has_quirk("writes-iv") || has_quirk("hides-iv")) && getrandom(gcm.pIv, gcm.ulIvLen, 0) < 0) abort();
  return real->C_EncryptInit(session, &(CK_MECHANISM){CKM_AES_GCM, &gcm, sizeof gcm}, key);
}

static CK_RV decrypt_init(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE key) {
  INJECT(C_DecryptInit);
  return real->C_DecryptInit(session, mechanism, key);
}

// A failure ends the operation, so these three run it first. A call that only
// asks for the size of the result is left alone.
static CK_RV encrypt(CK_SESSION_HANDLE session, CK_BYTE *in, CK_ULONG size, CK_BYTE *out, CK_ULONG *out_size) {
  CK_RV rv = real->C_Encrypt(session, in, size, out, out_size);
  if (out) INJECT(C_Encrypt);
  return rv;
}

static CK_RV decrypt(CK_SESSION_HANDLE session, CK_BYTE *in, CK_ULONG size, CK_BYTE *out, CK_ULONG *out_size) {
  CK_RV rv = real->C_Decrypt(session, in, size, out, out_size);
  if (out) INJECT(C_Decrypt);
  return reworded("C_Decrypt", rv);
}

static CK_RV sign(CK_SESSION_HANDLE session, CK_BYTE *in, CK_ULONG size, CK_BYTE *out, CK_ULONG *out_size) {
  CK_RV rv = real->C_Sign(session, in, size, out, out_size);
  if (out) INJECT(C_Sign);
  return rv;
}

static CK_RV wrap_key(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE wrapping, CK_OBJECT_HANDLE key,
                      CK_BYTE *out, CK_ULONG *out_size) {
  INJECT(C_WrapKey);
  return real->C_WrapKey(session, mechanism, wrapping, key, out, out_size);
}

static CK_RV unwrap_key(CK_SESSION_HANDLE session, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE unwrapping, CK_BYTE *in, CK_ULONG size,
                        CK_ATTRIBUTE *template, CK_ULONG count, CK_OBJECT_HANDLE *key) {
  INJECT(C_UnwrapKey);
  return reworded("C_UnwrapKey", real->C_UnwrapKey(session, mechanism, unwrapping, in, size, template, count, key));
}

CK_RV C_GetFunctionList(CK_FUNCTION_LIST **list) {
  void *module = dlopen(MODULE, RTLD_NOW);
  CK_C_GetFunctionList get = module ? (CK_C_GetFunctionList)dlsym(module, "C_GetFunctionList") : NULL;
  if (!get || get(&real) != CKR_OK) abort();
  shim = *real;
  shim.C_Initialize = initialize;
  shim.C_Login = login;
  shim.C_GenerateRandom = generate_random;
  shim.C_GetMechanismList = get_mechanism_list;
  shim.C_FindObjectsInit = find_objects_init;
  shim.C_GetAttributeValue = get_attribute_value;
  shim.C_GenerateKey = generate_key;
  shim.C_GenerateKeyPair = generate_key_pair;
  shim.C_EncryptInit = encrypt_init;
  shim.C_Encrypt = encrypt;
  shim.C_DecryptInit = decrypt_init;
  shim.C_Decrypt = decrypt;
  shim.C_Sign = sign;
  shim.C_WrapKey = wrap_key;
  shim.C_UnwrapKey = unwrap_key;
  *list = &shim;
  return CKR_OK;
}
