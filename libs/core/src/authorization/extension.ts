import type { Type } from '@nestjs/common';
import { mappedOriginsOf } from '../binding/mapped-types-internals.js';
import type { AppDraft, HandlerInfo, MediatorExtension } from '../extending/extension.js';
import { shown } from '../messages/refusals.js';
import { PermissionPipeline, PolicyPipeline } from './pipelines.js';
import { ANONYMOUS, PERMISSIONS, POLICY } from './rules.js';

export const authorizationExtension: MediatorExtension = {
  name: 'authorization',

  plan(draft) {
    const permissions = draft.read(PERMISSIONS);
    const policies = draft.read(POLICY);
    const anonymous = draft.read(ANONYMOUS).length > 0;
    if (anonymous && permissions.length > 0) {
      draft.problem(
        `${draft.handler.name} has both @AllowAnonymous and @RequirePermission. Remove one.`,
      );
    }
    // A missing principal is refused before validation, so that it learns nothing of the rules.
    if (permissions.length > 0 || (policies.length > 0 && !anonymous)) {
      draft.add('permission', { use: PermissionPipeline, options: permissions });
    }
    for (const policy of policies) {
      draft.add('policy', { use: PolicyPipeline, options: policy });
      draft.inject(policy, 'allows');
    }
  },

  check(app) {
    const { unguarded = 'allow' } = app.options.authorization ?? {};
    if (unguarded === 'allow') return warnOfLostRules(app);
    if (unguarded !== 'warn' && unguarded !== 'deny') {
      return app.problem(
        `authorization.unguarded is ${shown(unguarded)}. Use allow, warn or deny.`,
      );
    }
    for (const { handler, name } of app.handlers.filter(isUnguarded)) {
      app[unguarded === 'deny' ? 'problem' : 'warn'](
        `${handler.name} handles ${name} with no authorization rule. ` +
          'Add @RequirePermission, @Authorize or @AllowAnonymous().',
      );
    }
  },
};

/** `extends PartialType(Create)` reads like a subclass of `Create`, and is none. */
function warnOfLostRules(app: AppDraft): void {
  for (const { message } of app.handlers.filter(isUnguarded)) {
    const guarded = (message ? mappedOriginsOf(message as Type) : []).find(
      (origin) => PERMISSIONS.read(origin).length + POLICY.read(origin).length > 0,
    );
    if (guarded === undefined) continue;
    app.warn(
      `${message!.name} extends a mapped type of ${guarded.name}, which does not copy its ` +
        'authorization rules, so anyone may send it. Add @RequirePermission, @Authorize or @AllowAnonymous().',
    );
  }
}

function isUnguarded(info: HandlerInfo): boolean {
  const rules =
    info.read(PERMISSIONS).length + info.read(POLICY).length + info.read(ANONYMOUS).length;
  return info.kind !== 'notification' && rules === 0;
}
