import * as z from 'zod';

/** A transform whose thrown error becomes a message about the setting. */
export function checked<In, Out>(parse: (input: In) => Out) {
  return (input: In, context: z.core.$RefinementCtx<In>): Out => {
    try {
      return parse(input);
    } catch (error) {
      context.addIssue({ code: 'custom', message: (error as Error).message });
      return z.NEVER;
    }
  };
}
