import type { Type } from '@nestjs/common';
import { mappedOriginsOf } from '../binding/mapped-types-internals.js';
import { nestedClassesOf } from '../binding/start-up-checks.js';
import { hasIdleGuards } from '../container/nest-internals.js';
import type { AppDraft, HandlerInfo, MediatorExtension } from '../extending/extension.js';
import { shown } from '../messages/refusals.js';
import { PermissionPipeline, PolicyPipeline } from './pipelines.js';
import { ANONYMOUS, isGuarded, PERMISSIONS, POLICY } from './rules.js';

export const RULE_ON_NO_HANDLER =
  'so its own @RequirePermission or @Authorize would never run. Move it to a handler or a message class.';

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
      if (isGuarded(policy)) draft.problem(`${policy.name} is a policy, ${RULE_ON_NO_HANDLER}`);
      draft.add('policy', { use: PolicyPipeline, options: policy });
      draft.inject(policy, 'allows');
    }
  },

  check(app) {
    warnOfIdleChecks(app);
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

function warnOfIdleChecks(app: AppDraft): void {
  for (const handler of new Set(app.handlers.map((each) => each.handler))) {
    if (!hasIdleGuards(handler)) continue;
    app.warn(
      `${handler.name} has @UseGuards, but Nest runs guards only for routes and the like, and not ` +
        'for a message. Use @RequirePermission or @Authorize.',
    );
  }
  const reached = new Set(
    app.handlers.flatMap(({ message }) => (message as Type | undefined) ?? []),
  );
  for (const type of reached) {
    for (const nested of nestedClassesOf(type)) {
      // One that has a handler is most likely sent on, and is checked then.
      if (!reached.has(nested) && isGuarded(nested)) {
        app.warn(`${nested.name} is only nested in ${type.name}, ${RULE_ON_NO_HANDLER}`);
      }
      reached.add(nested);
    }
  }
}

/** `extends PartialType(Create)` reads like a subclass of `Create`, and is none. */
function warnOfLostRules(app: AppDraft): void {
  for (const { message } of app.handlers.filter(isUnguarded)) {
    const guarded = (message ? mappedOriginsOf(message as Type) : []).find(isGuarded);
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
