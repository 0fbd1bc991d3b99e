SELECT grant_roles();
