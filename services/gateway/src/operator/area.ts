import { CustodyServiceDefinition, OperatorServiceService } from '@caravan/contracts';
import type { ServiceContext } from '@caravan/platform';
import type { AccessRegister } from '../access/register.js';
import { defineArea, type Area } from '../area.js';
import type { AuditLog } from '../audit/log.js';
import { createSignInLink } from '../console/sign-in-link.js';
import type { Sessions } from '../console/sessions.js';
import { nodeStatus } from './status.js';

export function operatorArea(
  context: ServiceContext,
  register: AccessRegister,
  auditLog: AuditLog,
  sessions: Sessions,
): Area {
  const custody = context.bus.caller(CustodyServiceDefinition);
  return defineArea(OperatorServiceService, {
    getStatus: { role: 'viewer', run: () => nodeStatus(context) },
    listBundles: { role: 'viewer', run: (request) => custody.listHeld(request) },
    inspectBundle: {
      role: 'viewer',
      run: async (request) => (await import('./inspection.js')).inspectBundle(request),
    },
    summariseDrops: { role: 'viewer', run: (request) => custody.countDrops(request) },
    readAudit: { role: 'viewer', run: (request) => auditLog.read(request) },
    verifyAudit: {
      role: 'viewer',
      run: ({ anchor }, _caller, signal) => auditLog.verify(anchor, signal),
    },
    listAccess: { role: 'viewer', run: async () => ({ grants: await register.list() }) },
    grantAccess: {
      role: 'operator',
      run: ({ grants }, caller) => register.grant(grants, caller).then(() => ({})),
    },
    revokeAccess: {
      role: 'operator',
      run: ({ holders }, caller) => register.revoke(holders, caller).then(() => ({})),
    },
    createSignInLink: {
      role: 'viewer',
      run: (request, caller) => createSignInLink(context.config, sessions, request, caller),
    },
  });
}
