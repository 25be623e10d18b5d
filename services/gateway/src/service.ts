import type { RunningService, ServiceContext } from '@caravan/platform';
import { AccessRegister } from './access/register.js';
import { applicationArea } from './application/area.js';
import { AuditLog } from './audit/log.js';
import { serveConsole } from './console/server.js';
import { Sessions } from './console/sessions.js';
import { serveGrpc } from './grpc/server.js';
import { operatorArea } from './operator/area.js';
import { contactsRelay } from './relays/contacts.js';
import { keysRelay } from './relays/keys.js';
import { policyRelay } from './relays/policy.js';

export async function start(context: ServiceContext): Promise<RunningService> {
  const auditLog = new AuditLog(context);
  await Promise.all([context.state(), auditLog.create()]);
  const register = new AccessRegister(context);
  const sessions = new Sessions(context, register);
  const areas = [
    applicationArea(context),
    operatorArea(context, register, auditLog, sessions),
    contactsRelay(context),
    keysRelay(context),
    policyRelay(context),
  ];
  const grpc = await serveGrpc(context, register, areas);
  const web = await serveConsole(context, sessions, areas).catch(async (error: unknown) => {
    await grpc.stop();
    throw error;
  });
  const auditing = auditLog.keepUp();
  return {
    async stop() {
      await Promise.all([grpc.stop(), web?.stop()]);
      await Promise.all([auditing, ...areas.map(async (area) => area.stop?.())]);
    },
  };
}
