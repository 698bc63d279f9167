// The parts of the JSON API that the console reads. A field with its zero value is left
// out, a time is RFC 3339 text, a duration is such as "60s", and a 64-bit number is text.

export interface Key {
  name: string;
  spec: { algorithm: string; encryption?: string; mac?: string; curve?: string; rsaBits?: number; provider?: string };
  policy?: Policy;
  primary?: Version;
  next?: Version;
  versionCount?: number;
  createTime: string;
  nextRotationTime?: string;
  lastUsed?: string;
}

export interface Policy {
  allow?: string[];
  hideFromHttp?: boolean;
  rotationPeriod?: string;
  retention?: string;
  profile?: {
    issuer?: string;
    audiences?: string[];
    defaultTtl?: string;
    maxTtl?: string;
    type?: string;
    requiredClaims?: string[];
    forbiddenClaims?: string[];
  };
  trust?: {
    issuer?: string;
    otherIssuers?: string[];
    tenants?: string[];
    jwksUrl?: string;
    ca?: string;
    roots?: string;
    names?: string[];
    urls?: string[];
    maxStale?: string;
  };
}

export interface Version {
  version: number;
  kid?: string;
  state?: string;
  origin?: string;
  publicOnly?: boolean;
  createTime: string;
  promoteTime?: string;
  retireTime?: string;
  unpublishTime?: string;
  revokeTime?: string;
  destroyTime?: string;
  lastUsed?: string;
  writes?: string;
  reads?: string;
  refusedUses?: string;
}

export interface AuditEvent {
  time: string;
  principal?: string;
  action: string;
  detail?: string;
  recipient?: string;
  versions?: { version: number; state?: string }[];
  changes?: { field: string; oldValue?: string; newValue?: string }[];
}

interface Paged {
  pageSize: number;
  pageToken?: string;
}

interface Page {
  nextPageToken?: string;
}

// The request and the response of each RPC.
export interface Methods {
  GetLimits: [object, object];
  ListKeys: [Paged, Page & { keys?: Key[] }];
  GetKey: [Paged & { name: string }, Page & { key: Key; versions?: Version[] }];
  ListAuditEvents: [Paged & { key: string; newestFirst: true }, Page & { events?: AuditEvent[] }];
  Verify: [{ key: string; jws: string }, { signatures: { version?: number }[] }];
  VerifyJWT: [{ key: string; jwt: string; audiences: string[]; allowAnyAudience: boolean }, { version?: number }];
}
