export type { FileEntry, FileKey, FileSecret, KeyFile } from './key-files/contents.js';
export { KEY_FORMATS, parseKeyFile, readKeyBytes, readKeyFile } from './key-files/key-file.js';
export type { KeyFormat } from './key-files/key-file.js';
export { cryptoFromFiles, memoryCrypto } from './software/memory-store.js';
export type { MemoryOptions } from './software/memory-store.js';
export { createAuthority, issueCertificate } from './x509/internal-tls.js';
export type { TlsIdentity, TlsSubject } from './x509/internal-tls.js';
