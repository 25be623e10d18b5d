export type { FileEntry, FileKey, FileSecret, KeyFile } from './key-files/contents.js';
export { KEY_FORMATS, parseKeyFile, readKeyBytes, readKeyFile } from './key-files/key-file.js';
export type { KeyFormat } from './key-files/key-file.js';
export { cryptoFromFiles, memoryCrypto } from './software/memory-store.js';
export type { MemoryOptions } from './software/memory-store.js';
export { createAuthority, issueCertificate, requestTlsCertificate } from './x509/tls-identity.js';
export type { TlsIdentity, TlsSubject } from './x509/tls-identity.js';
export { PURPOSES, type Purpose } from './keyring/key.js';
export { start } from './start.js';
