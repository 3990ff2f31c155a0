;;; gemini-summary.el --- End a turn with what it proposed  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; One line for each file that a turn has proposed for, how that was tested, and
;; the keys to review it.

;;; Code:

(require 'gemini-change)
(require 'gemini-comint)
(require 'gemini-list)

(defconst gemini--summary-files 30
  "The most files that a summary names.")

(defconst gemini--summary-keys
  '((gemini-inline-review . "in place") (gemini-ediff-latest-proposal . "in ediff")
    (gemini-diff-proposals . "as a diff") (gemini-test-proposals . "test"))
  "The commands that a summary offers.")

(defun gemini--summarize (paths)
  "Add a summary of the proposals for PATHS to this conversation, without waiting."
  (let ((conversation (current-buffer)))
    (gemini--ask-later
     gemini--root :reviews '(:aside t)
     (lambda (answer)
       (when-let* (((buffer-live-p conversation))
                   (reviews (seq-filter (lambda (review) (member (plist-get review :path) paths))
                                        (gemini--merge-reviews answer nil))))
         (with-current-buffer conversation
           (gemini--hide-review-links)
           (gemini--say 'plain (gemini--summary-text gemini--root reviews))))))))

(defun gemini--hide-review-links ()
  "Hide the last turn's links to its proposals, as the summary has its own."
  (gemini--above-input
    (let ((start (gemini--output-start)))
      (while (setq start (text-property-any start gemini--end 'gemini-review-link t))
        (let ((end (1+ (next-single-property-change start 'gemini-review-link))))
          (add-text-properties start end '(invisible gemini-markup display nil))
          (setq start end))))))

(defun gemini--summary-text (root reviews)
  "Return the summary of REVIEWS of ROOT."
  (let* ((shown (seq-take reviews gemini--summary-files))
         (width (apply #'max
                       (mapcar (lambda (one) (string-width (gemini--describe-file one))) shown)))
         (keys (mapcar (pcase-lambda (`(,command . ,label))
                         (cons (substring-no-properties
                                (substitute-command-keys (format "\\[%s]" command)))
                               label))
                       gemini--summary-keys)))
    (gemini--with-lasting-faces
     (concat "\n" (propertize "To review" 'face 'bold) " ("
             (string-join (delete-dups (mapcar #'gemini--describe-run reviews)) "; ") ")\n"
             (mapconcat (lambda (review) (gemini--summary-line root review width)) shown "")
             (and (nthcdr gemini--summary-files reviews)
                  (format "  and %d more\n" (- (length reviews) gemini--summary-files)))
             (gemini--describe-keys keys)))))

(defun gemini--summary-line (root review width)
  "Return the line for REVIEW of ROOT, whose name has WIDTH columns."
  (let ((name (gemini--describe-file review))
        (kind (gemini--describe-kind review)))
    (concat "  " (make-text-button (copy-sequence name) nil 'follow-link t 'face 'link
                                   'action (lambda (_)
                                             (gemini--ediff-path root (plist-get review :path))))
            (make-string (- width (string-width name) -2) ?\s)
            (string-join `(,@(delete-dups (gemini--count-columns review))
                           ,@(and (not (equal kind "modify")) (list kind))
                           ,@(gemini--describe-notes review)
                           ,@(and (plist-get review :conflict)
                                  (list (propertize "conflict" 'face 'error))))
                         " ")
            "\n")))

(defun gemini--with-lasting-faces (text)
  "Return TEXT with faces that Font Lock will not remove."
  (pcase-dolist (`(,start ,end ,properties) (object-intervals text))
    (put-text-property start end 'font-lock-face (plist-get properties 'face) text))
  text)

(provide 'gemini-summary)
;;; gemini-summary.el ends here
