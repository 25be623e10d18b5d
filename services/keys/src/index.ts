export { createAuthority, issueCertificate } from './x509/internal-tls.js';
export type { TlsIdentity, TlsSubject } from './x509/internal-tls.js';
