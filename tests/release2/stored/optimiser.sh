#!/bin/sh
for step in 1 2 3 4; do echo "tries $((step * (1 + $1 % 7))) best $(($(cat "$2") - step * (1 + $1 % 3)))"; done
