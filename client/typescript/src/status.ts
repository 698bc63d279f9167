// Turns a gRPC status into an error.

import { fromBinary } from "@bufbuild/protobuf";
import { BinaryReader } from "@bufbuild/protobuf/wire";
import { AnySchema, DurationSchema, type Duration } from "@bufbuild/protobuf/wkt";
import { status, type ServiceError } from "@grpc/grpc-js";
import { failure, RequestError, type SignetError } from "./errors.js";
import { milliseconds } from "./time.js";

// The reasons for the failures that gRPC reports by itself.
const transportReasons: Partial<Record<status, string>> = {
  [status.UNAVAILABLE]: "UNAVAILABLE",
  [status.UNAUTHENTICATED]: "UNAUTHENTICATED",
  [status.PERMISSION_DENIED]: "PERMISSION_DENIED",
  [status.RESOURCE_EXHAUSTED]: "OVERLOADED",
  [status.UNIMPLEMENTED]: "UNSUPPORTED",
  [status.CANCELLED]: "CANCELED",
  [status.DEADLINE_EXCEEDED]: "DEADLINE_EXCEEDED",
};

// UNKNOWN is gRPC's code for a proxy's HTTP 500.
const outageCodes = [status.UNAVAILABLE, status.DEADLINE_EXCEEDED, status.RESOURCE_EXHAUSTED, status.INTERNAL, status.UNKNOWN];
const codes = new WeakMap<SignetError, status>();

export function errorOf({ code, details, metadata }: ServiceError, deadline: number): SignetError {
  // The server resets a call at its deadline, and that may arrive before gRPC's own timer fires.
  if (code === status.CANCELLED && Date.now() >= deadline) return failure("DEADLINE_EXCEEDED", "the call ran out of time");
  const reason = metadata.get("signet-reason")[0]?.toString() ?? transportReasons[code] ?? "INTERNAL";
  // It is the server that is too old, and not the object that is bad.
  if (reason === "UNSUPPORTED" && code === status.UNIMPLEMENTED) return new RequestError(reason, details);
  const error = failure(reason, details, milliseconds(retryDelay(metadata.get("grpc-status-details-bin")[0])));
  codes.set(error, code);
  return error;
}

/** Whether a failure says nothing of the key or the caller. */
export function isOutage(error: SignetError): boolean {
  return error.reason === "DEADLINE_EXCEEDED" || outageCodes.includes(codes.get(error) ?? status.OK);
}

// Two fields of google.rpc are not worth a dependency: Status.details is 3, and RetryInfo.retry_delay is 1.
function retryDelay(encodedStatus: string | Uint8Array | undefined): Duration | undefined {
  if (!(encodedStatus instanceof Uint8Array)) return undefined;
  try {
    const details = [...fields(encodedStatus, 3)].map((bytes) => fromBinary(AnySchema, bytes));
    const info = details.find((detail) => detail.typeUrl.endsWith("/google.rpc.RetryInfo"));
    const [delay] = info ? fields(info.value, 1) : [];
    return delay && fromBinary(DurationSchema, delay);
  } catch {
    return undefined; // A proxy's details must not hide the failure.
  }
}

function* fields(message: Uint8Array, wanted: number): Generator<Uint8Array> {
  const reader = new BinaryReader(message);
  while (reader.pos < reader.len) {
    const [number, type] = reader.tag();
    if (number === wanted) yield reader.bytes();
    else reader.skip(type, number);
  }
}
