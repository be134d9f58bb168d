import { Module } from '@nestjs/common';
import { Service, tableExists } from '../../platform/services/service.js';
import { AccessTokens } from './access-tokens.js';
import { CreateTokenAction, CreateTokenHandler } from './create-token.js';
import { GetProfileAction, GetProfileHandler } from './get-profile.js';
import { ListTokensAction, ListTokensHandler } from './list-tokens.js';
import { RegisterUserAction, RegisterUserHandler } from './register-user.js';
import { ReissueTokenAction, ReissueTokenHandler } from './reissue-token.js';
import { RevokeTokenAction, RevokeTokenHandler } from './revoke-token.js';

@Service({
  code: 'users',
  name: 'Users and tokens',
  version: '1.0.0',
  requires: { workspaces: '^1' },
  health: tableExists('account'),
})
@Module({
  providers: [
    AccessTokens,
    CreateTokenHandler,
    GetProfileHandler,
    ListTokensHandler,
    RegisterUserHandler,
    ReissueTokenHandler,
    RevokeTokenHandler,
  ],
  exports: [AccessTokens],
})
export class UsersModule {}

@Module({
  controllers: [
    CreateTokenAction,
    GetProfileAction,
    ListTokensAction,
    RegisterUserAction,
    ReissueTokenAction,
    RevokeTokenAction,
  ],
})
export class UsersRoutes {}
