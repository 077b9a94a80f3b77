#!/bin/sh
echo "tries $(($1 % 97 + 1))"
exit 10
