import type { StartService } from '@caravan/platform';

/** Loads the service only when it runs, so that the file commands need neither PKCS#11 nor gRPC. */
export const start: StartService = async (context) => {
  await import('pkcs11js').catch((cause: unknown) => {
    const advice = 'it needs a C++ compiler, make and Python when it is installed';
    throw new Error(`the package pkcs11js cannot be loaded: ${advice}`, { cause });
  });
  return (await import('./service.js')).startService(context);
};
