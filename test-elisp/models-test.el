;;; models-test.el --- Tests of other vendors' models  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; Both endpoints of a test share its log of requests, and each starts at the first reply.

;;; Code:

(require 'test-helper)

(defun gemini-test-use-anthropic (login)
  "Point the agent at a fake Anthropic, whose key auth-source has under LOGIN."
  (let ((url (gemini-test-start-endpoint "anthropic")))
    (push (concat "ANTHROPIC_BASE_URL=" url) process-environment)
    (setq auth-sources (list (concat gemini-test-base "authinfo")))
    (gemini-test-write "../authinfo" (format "machine %s %s password key-of-anthropic\n"
                                             (string-remove-prefix "http://" url) login))))

(gemini-deftest gemini-without-its-key-another-in-auth-source-is-offered-in-one-key ()
  (gemini-test-use-anthropic "login apikey")
  (push "GEMINI_API_KEY=" process-environment)
  (gemini-test-reply "From Claude.")
  (gemini)
  (gemini-test-keys "" "Go.")
  (gemini-test-see "Go on with anthropic/big?")
  (should (string-suffix-p "[y] yes  [+] always  [n] no > " (buffer-string)))
  (gemini-approve-once)
  (gemini-test-see "From Claude.")
  (gemini-test-settle)
  (should (string-prefix-p "anthropic/big" (gemini--header-line)))
  (should (equal (cdr gemini--resume-arguments) '("--model" "anthropic/big")))
  (gemini-doctor)
  (should (string-search "auth-source has a key" (gemini-test-text "*gemini doctor*"))))

(gemini-deftest gemini-login-opens-the-browser-and-the-plan-is-used-until-logout ()
  (require 'browse-url)
  (let* ((url (gemini-test-start-endpoint "chatgpt"))
         (gemini-arguments '("-m" "openai/big"))
         (see (lambda (text)
                (gemini-test-wait
                 (lambda () (string-search text (gemini-test-text "*gemini login*"))))))
         (visits 0)
         (browse-url-browser-function
          (lambda (address &rest _)
            (cl-incf visits)
            (call-process "node" nil nil nil "-e" "fetch(process.argv[1])" address))))
    (push (concat "GEMINI_EMACS_FAKE_OPENAI=" url) process-environment)
    (push (concat "OPENAI_BASE_URL=" url) process-environment)
    (gemini-login)
    (funcall see "Signed in as ann@example.com")
    (should (= visits 1))
    (gemini-test-say "Go." "From the plan.")
    (gemini-test-see "From the plan.")
    (gemini-logout)
    (funcall see "You are signed out.")))

(gemini-deftest gemini-the-agent-gets-no-secret-that-is-not-an-api-key ()
  (dolist (login '("" "login me"))
    (gemini-test-use-anthropic login)
    (auth-source-forget-all-cached)
    (let ((gemini-arguments '("-m" "anthropic/big")))
      (gemini-test-say "Go.")
      (gemini-test-see "There is no key for anthropic")
      (kill-buffer)
      (switch-to-buffer "start"))))

(gemini-deftest gemini-models-and-levels-complete-from-what-the-servers-have ()
  (gemini-test-use-anthropic "login apikey")
  (gemini)
  (should (equal (mapcar #'car (gemini--list-models))
                 '("gemini-3.8-flash" "gemini-3.5-flash-lite" "gemini-4-hydrogen"
                   "gemini-4-carbon" "gemma-4-31b-it" "anthropic/big")))
  (gemini-test-keys "/model SPC big TAB SPC me TAB RET")
  (gemini-test-see "Thinking is medium")
  (gemini-test-settle)
  (should (string-prefix-p "anthropic/big   thinking medium" (gemini--header-line)))
  (gemini-test-keys "C-c j m gemma TAB RET")
  (gemini-test-see "The model is gemma-4-31b-it"))

(gemini-deftest gemini-what-a-guest-writes-is-reviewed-like-any-proposal
    ("a.txt" (gemini-test-lines))
  (gemini-test-write "../.gemini/settings.json"
                     (json-serialize `(:geminiEmacs
                                       (:guests (:own (:command "node"
                                                       :args [,(concat gemini-test-checkout
                                                                       "/test/support/guest.mjs")]
                                                       :env (:HOME ,gemini-test-base)))))))
  (let ((gemini-guest "own"))
    (gemini)
    (gemini-test-keys "" (json-serialize [["sh" "sed -i s/line.2[.]/two/ a.txt"]
                                          ["emacs" "(outline \"a.txt\")"] ["say" "All done."]]))
    (gemini-test-see "To review")
    (should (string-prefix-p "guest/own   default" (gemini--header-line)))
    (should (equal (gemini-test-read "a.txt") (gemini-test-lines)))
    (gemini-test-keys "C-c j i y")
    (should (equal (gemini-test-read "a.txt") (gemini-test-lines 2 "two")))))

(provide 'models-test)
;;; models-test.el ends here
